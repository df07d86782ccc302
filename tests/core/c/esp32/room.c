// One ESP32 in a room with another. They are two processes, joined by a socket on standard input.
//
// Time is Alice's, and moves only when she waits. After each packet of hers, Bob runs until he waits again.
// SIDE is 0 or 1, RSSI names a file of one byte for each millisecond and channel, and LOSS is in percent.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "esp32.h"
#include "fadekey.h"

#define CHANNELS 14
#define BOB_WAITS -1 // as a frame's size

typedef struct {
    int64_t now_ms;
    int size;
    uint8_t channel, bytes[ESP_NOW_MAX_DATA_LEN];
} frame;

static int side, loss, keys_left, initialised, started, has_peer;
static int64_t now_ms, end_ms;
static int8_t *rssi;
static uint8_t channel, peer[6];
static esp_now_recv_cb_t on_packet;
static struct QueueDefinition {
    unsigned length, size, count;
    uint8_t items[8][2048];
} queue;

__attribute__((constructor)) static void enter_room(void) {
    side = atoi(getenv("SIDE")), loss = atoi(getenv("LOSS")), keys_left = atoi(getenv("KEYS"));
    srand((unsigned)side + 1);
    FILE *file = fopen(getenv("RSSI"), "rb");
    rssi = malloc(1 << 24);
    end_ms = (int64_t)fread(rssi, CHANNELS, (1 << 24) / CHANNELS, file);
    setvbuf(stdout, NULL, _IOLBF, 0);
}

static void put(frame out) {
    if (write(0, &out, sizeof out) != sizeof out) exit(0);
}

// Hands the next frame to the program if it is heard. Returns false if it only says that Bob waits.
static bool take(void) {
    frame in;
    if (read(0, &in, sizeof in) != sizeof in) exit(0);
    if (in.size == BOB_WAITS) return false;
    now_ms = in.now_ms;
    wifi_pkt_rx_ctrl_t control = {rssi[now_ms * CHANNELS + channel]};
    const esp_now_recv_info_t info = {peer, peer, &control};
    if (on_packet && in.channel == channel && rand() % 100 >= loss) on_packet(&info, in.bytes, in.size);
    return true;
}

esp_err_t esp_now_send(const uint8_t *peer_addr, const uint8_t *data, size_t len) {
    if (!has_peer || memcmp(peer_addr, peer, 6) || len > ESP_NOW_MAX_DATA_LEN) abort();
    frame out = {now_ms, (int)len, channel, {0}};
    memcpy(out.bytes, data, len);
    put(out);
    while (!side && take()) continue;
    return ESP_OK;
}

QueueHandle_t xQueueCreate(UBaseType_t length, UBaseType_t item_size) {
    queue.length = length, queue.size = item_size;
    return &queue;
}

BaseType_t xQueueSend(QueueHandle_t q, const void *item, TickType_t wait) {
    if (wait) abort(); // the Wi-Fi task must not wait
    return q->count < q->length && memcpy(q->items[q->count++], item, q->size);
}

BaseType_t xQueueReceive(QueueHandle_t q, void *buffer, TickType_t wait) {
    static bool owes_word;
    while (side && !q->count) {
        if (owes_word) put((frame){.size = BOB_WAITS});
        owes_word = take();
    }
    if (!q->count) return vTaskDelay(wait), 0;
    memcpy(buffer, q->items[0], q->size);
    memmove(q->items[0], q->items[1], --q->count * sizeof q->items[0]);
    return pdTRUE;
}

void vTaskDelay(TickType_t ticks) {
    if (!side && (now_ms += ticks) >= end_ms) exit(0);
}

// The linker sends the example's calls here, so that the test sees the keys that the example never prints.
int __real_fk_take_key(uint8_t *key, fk_party *party);
int __wrap_fk_take_key(uint8_t *key, fk_party *party) {
    const int size = __real_fk_take_key(key, party);
    printf("key ");
    for (int i = 0; i < size; i++) printf("%02x", key[i]);
    printf(" at %lld ms\n", (long long)now_ms);
    if (!side && !--keys_left) exit(0);
    return size;
}

int64_t esp_timer_get_time(void) { return 1000 * now_ms; }

void esp_fill_random(void *buf, size_t len) {
    if (!started) abort(); // without Wi-Fi, an ESP32's numbers are not random
    while (len--) ((uint8_t *)buf)[len] = (uint8_t)rand();
}

static esp_err_t needs(int condition) { return condition ? ESP_OK : ESP_ERR_WIFI_NOT_INIT; }

esp_err_t nvs_flash_init(void) { return ESP_OK; }
esp_err_t esp_netif_init(void) { return ESP_OK; }
esp_err_t esp_event_loop_create_default(void) { return ESP_OK; }
esp_err_t esp_wifi_init(const wifi_init_config_t *config) { return needs(initialised = config != NULL); }
esp_err_t esp_wifi_set_storage(wifi_storage_t storage) { return (void)storage, needs(initialised); }
esp_err_t esp_wifi_get_mode(wifi_mode_t *mode) { return (void)mode, needs(initialised); }
esp_err_t esp_wifi_set_mode(wifi_mode_t mode) { return needs(initialised && mode); }
esp_err_t esp_wifi_start(void) { return needs(started = initialised); }
esp_err_t esp_wifi_set_ps(wifi_ps_type_t type) { return (void)type, needs(initialised); }
esp_err_t esp_now_init(void) { return needs(started); }
esp_err_t esp_now_register_recv_cb(esp_now_recv_cb_t cb) { return on_packet = cb, ESP_OK; }

esp_err_t esp_wifi_set_channel(uint8_t primary, wifi_second_chan_t second) {
    channel = primary;
    return needs(started && !second);
}

esp_err_t esp_wifi_get_mac(wifi_interface_t ifx, uint8_t mac[6]) {
    memcpy(mac, (uint8_t[]){2, 0, 0, 0, 0, (uint8_t)side}, 6);
    return needs(initialised && ifx == WIFI_IF_STA);
}

esp_err_t esp_now_add_peer(const esp_now_peer_info_t *info) {
    memcpy(peer, info->peer_addr, 6);
    return needs(has_peer = started);
}

#ifndef __ZEPHYR__
void app_main(void);

int main(void) { app_main(); }
#endif
