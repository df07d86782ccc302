// The radio, on ESP-NOW. It needs ESP-IDF 5.1 or later, which first gives each packet's RSSI.
#include <string.h>

#include <esp_now.h>
#include <esp_wifi.h>

#include "radio.h"

#if RADIO_PACKET_SIZE > ESP_NOW_MAX_DATA_LEN && !defined(ESP_NOW_MAX_DATA_LEN_V2)
#error "this table's messages are too long for ESP-NOW 1: use ESP-IDF 5.4 or later, or a table of length 128 or less"
#endif

static esp_now_peer_info_t peer;

// This runs in the Wi-Fi task, which must not be kept waiting and has little stack.
static void on_packet(const esp_now_recv_info_t *info, const uint8_t *bytes, int size) {
    static radio_packet packet;
    if (size < 0 || size > RADIO_PACKET_SIZE || memcmp(info->src_addr, peer.peer_addr, RADIO_ADDRESS_SIZE)) return;
    packet.rssi = (int16_t)info->rx_ctrl->rssi;
    packet.size = (uint16_t)size;
    memcpy(packet.bytes, bytes, packet.size);
    system_queue_packet(&packet);
}

bool radio_start(uint8_t address[RADIO_ADDRESS_SIZE]) {
    return system_start_wifi() && esp_wifi_set_ps(WIFI_PS_NONE) == ESP_OK && // a sleeping station misses probes
           esp_wifi_get_mac(WIFI_IF_STA, address) == ESP_OK && esp_now_init() == ESP_OK;
}

bool radio_choose_peer(const uint8_t address[RADIO_ADDRESS_SIZE]) {
    memcpy(peer.peer_addr, address, RADIO_ADDRESS_SIZE);
    peer.channel = 0; // whichever the radio is on
    peer.ifidx = WIFI_IF_STA;
    return esp_now_add_peer(&peer) == ESP_OK && esp_now_register_recv_cb(on_packet) == ESP_OK;
}

void radio_tune(uint8_t channel) { esp_wifi_set_channel(channel, WIFI_SECOND_CHAN_NONE); }

void radio_send(const uint8_t *bytes, size_t size) { esp_now_send(peer.peer_addr, bytes, size); }
