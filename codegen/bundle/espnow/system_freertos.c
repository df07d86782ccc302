// The system, under ESP-IDF and under Arduino's ESP32 core, which is built on it.
#include <freertos/FreeRTOS.h>

#include <esp_event.h>
#include <esp_netif.h>
#include <esp_random.h>
#include <esp_timer.h>
#include <esp_wifi.h>
#include <freertos/queue.h>
#include <freertos/task.h>
#include <nvs_flash.h>

#include "radio.h"

#define QUEUE_LENGTH 4

static QueueHandle_t packets;

// One more, so that a short wait is never rounded down to none.
static TickType_t ticks(uint32_t milliseconds) { return pdMS_TO_TICKS(milliseconds) + 1; }

bool system_start_wifi(void) {
    wifi_init_config_t config = WIFI_INIT_CONFIG_DEFAULT();
    config.nvs_enable = nvs_flash_init() == ESP_OK; // Wi-Fi can do without, so another program's data is not erased
    packets = xQueueCreate(QUEUE_LENGTH, sizeof(radio_packet));
    const esp_err_t events = esp_netif_init() == ESP_OK ? esp_event_loop_create_default() : ESP_FAIL;
    return packets && (events == ESP_OK || events == ESP_ERR_INVALID_STATE) && // that means that there is one already
           esp_wifi_init(&config) == ESP_OK && esp_wifi_set_storage(WIFI_STORAGE_RAM) == ESP_OK &&
           esp_wifi_set_mode(WIFI_MODE_STA) == ESP_OK && esp_wifi_start() == ESP_OK;
}

void system_queue_packet(const radio_packet *packet) { xQueueSend(packets, packet, 0); }

bool system_await_packet(radio_packet *packet, uint32_t timeout_ms) {
    return xQueueReceive(packets, packet, ticks(timeout_ms)) == pdTRUE;
}

void system_sleep(uint32_t milliseconds) { vTaskDelay(ticks(milliseconds)); }

uint32_t system_microseconds(void) { return (uint32_t)esp_timer_get_time(); }

bool system_random(uint8_t *bytes, size_t size) {
    esp_fill_random(bytes, size);
    return true;
}
