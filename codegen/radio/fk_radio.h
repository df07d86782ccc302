// All that probing needs from a radio. Another radio takes one new file with these functions: see fk_nrf5_radio.c.
// Times are microseconds of one free-running clock, good to 40 parts in a million, and may wrap.
#ifndef FK_RADIO_H
#define FK_RADIO_H

#include <stdint.h>

#define FK_MAX_PACKET_SIZE 126

// The size comes first, as most radios want it in memory.
typedef struct {
    uint8_t size;
    uint8_t bytes[FK_MAX_PACKET_SIZE];
} fk_radio_packet;

typedef struct {
    uint32_t sent_at; // when the sender called fk_radio_send(), by our clock
    int dbm;          // the packet's strength; 0 if it could not be measured
} fk_reception;

// The readings that can be trusted, both included. Beyond them the radio clips, or reads its own noise.
extern const int8_t fk_radio_weakest_dbm, fk_radio_strongest_dbm;

void fk_radio_init(int transmit_dbm);
uint32_t fk_radio_now(void);

// Returns at once if that time has passed.
void fk_radio_sleep_until(uint32_t time);

// For the packets that follow: 2400 + channel MHz, and an address that keeps other links' packets out.
void fk_radio_tune(unsigned channel, uint32_t address);

// Returns when the packet has left. The link allows 150 us for ramping up and 8 us for each byte.
void fk_radio_send(const fk_radio_packet *packet);

// Waits for one packet that begins before the deadline. Returns 1 if it came whole; otherwise 0, and both results
// hold junk.
int fk_radio_receive(fk_radio_packet *packet, fk_reception *reception, uint32_t deadline);

static inline int fk_is_before(uint32_t time, uint32_t other) { return time - other >= 0x80000000u; }

#endif
