// What the example needs of a radio, and of the system under it.
#ifndef RADIO_H
#define RADIO_H

#include <stdbool.h>

#include "fadekey.h"

#define RADIO_ADDRESS_SIZE 6
#define RADIO_HEADER_SIZE 15 // the example's own, before each fadekey message
#define RADIO_PACKET_SIZE (RADIO_HEADER_SIZE + FK_MAX_MESSAGE_SIZE)

typedef struct {
    int16_t rssi; // in dBm
    uint16_t size;
    uint8_t bytes[RADIO_PACKET_SIZE];
} radio_packet;

// Starts the radio and writes its address. Returns false if it does not start.
bool radio_start(uint8_t address[RADIO_ADDRESS_SIZE]);

// From now on packets go to this address, and only its packets are heard. Returns false if it is refused.
bool radio_choose_peer(const uint8_t address[RADIO_ADDRESS_SIZE]);

// Moves to a channel. A failure, like one to send, looks like a lost packet.
void radio_tune(uint8_t channel);
void radio_send(const uint8_t *bytes, size_t size);

// Sets up what Wi-Fi needs, and starts it as a station. Returns false on failure.
bool system_start_wifi(void);

// Hands a packet from the Wi-Fi task to the program, or drops it if too many wait.
void system_queue_packet(const radio_packet *packet);

// Takes the next packet, or returns false if none comes in time.
bool system_await_packet(radio_packet *packet, uint32_t timeout_ms);

void system_sleep(uint32_t milliseconds);
uint32_t system_microseconds(void);

// Bytes that are fit for keys. On an ESP32 they are so only while Wi-Fi runs. Returns false on failure.
bool system_random(uint8_t *bytes, size_t size);

#endif
