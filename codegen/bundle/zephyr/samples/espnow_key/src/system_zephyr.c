// The system, under Zephyr on an ESP32.
#include <zephyr/drivers/entropy.h>
#include <zephyr/kernel.h>

#include <esp_wifi.h>

#include "radio.h"

#define QUEUE_LENGTH 4

K_MSGQ_DEFINE(packets, sizeof(radio_packet), QUEUE_LENGTH, 2);

bool system_start_wifi(void) {
    wifi_init_config_t config = WIFI_INIT_CONFIG_DEFAULT();
    wifi_mode_t mode;
    // Zephyr's own Wi-Fi driver may have been first.
    if (esp_wifi_get_mode(&mode) == ESP_ERR_WIFI_NOT_INIT && esp_wifi_init(&config) != ESP_OK) return false;
    return esp_wifi_set_mode(ESP32_WIFI_MODE_STA) == ESP_OK && esp_wifi_start() == ESP_OK;
}

void system_queue_packet(const radio_packet *packet) { (void)k_msgq_put(&packets, packet, K_NO_WAIT); }

bool system_await_packet(radio_packet *packet, uint32_t timeout_ms) {
    return k_msgq_get(&packets, packet, K_MSEC(timeout_ms)) == 0;
}

void system_sleep(uint32_t milliseconds) { k_msleep((int32_t)milliseconds); }

uint32_t system_microseconds(void) { return (uint32_t)k_ticks_to_us_floor64((uint64_t)k_uptime_ticks()); }

bool system_random(uint8_t *bytes, size_t size) {
    const struct device *generator = DEVICE_DT_GET(DT_CHOSEN(zephyr_entropy));
    return device_is_ready(generator) && entropy_get_entropy(generator, bytes, (uint16_t)size) == 0;
}
