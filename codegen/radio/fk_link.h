// Probing, and messages with retries, between two boards that have met.
//
// Time runs in numbered slots, and a slot's number gives its channel. In each slot Alice sends a probe, Bob replies at
// once, and each reads the other's strength. A board that was busy rejoins at whatever slot has come.
//
// Slots are grouped in rounds. Bob's replies say which readings of the round he has. Alice ends the round, keeps those
// that she has too, and repeats that verdict in every probe of the next. She cannot end that one before Bob has replied
// in it, so however many packets are lost, both sides keep the same probes in the same order.
#ifndef FK_LINK_H
#define FK_LINK_H

#include "fk_search.h"

#define FK_HOP_CHANNELS 16
#define FK_ROUND_SLOTS 32
#define FK_LINK_MESSAGE_SIZE (1 + FK_MAX_MESSAGE_SIZE)

// A probe that both sides have.
typedef struct {
    uint32_t slot, time_us; // the time is from the link's start, and the same on both sides
    uint8_t channel;
    int8_t dbm;
} fk_probe;

typedef struct {
    uint32_t first_slot, mask; // a bit of the mask for each slot that has a reading
    int8_t dbm[FK_ROUND_SLOTS];
} fk_round;

typedef struct {
    uint8_t bytes[FK_LINK_MESSAGE_SIZE];
    uint16_t size, done; // `done` bytes have crossed. The size is 0 until a message is whole.
    uint8_t odd;         // the parity of the next fragment
} fk_mailbox;

typedef struct {
    fk_meeting meeting;
    uint8_t confirmed; // the peer has been heard on this link
    uint8_t pace;      // Alice measures in one of this many sweeps of the band
    uint16_t room;     // how many more probes she may measure
    uint32_t slot, slot_begins, slot_us;
    uint32_t heard_at, patience_us;
    uint32_t verdict;              // Alice's, on the round before this one
    uint32_t too_weak, too_strong; // readings left out
    fk_round round, ended;
    fk_mailbox outbox, inbox;
} fk_radio_link;

// `busy_us` is the longest that either side may work between two slots.
void fk_link_open(fk_radio_link *link, const fk_meeting *meeting, uint32_t busy_us);

// Takes part in the next slot, which takes a few milliseconds. Returns 0 once the link is lost.
// A round does not end until all the probes of the one before have been taken.
FK_CHECKED int fk_link_run_slot(fk_radio_link *link);

// Gives the next probe that both sides have and returns 1, or returns 0 if there is none.
FK_CHECKED int fk_link_take_probe(fk_probe *probe, fk_radio_link *link);

// To send a message, write it to outbox.bytes and set outbox.size, which returns to 0 once the peer has it all.
// One has come when inbox.size is not 0. Set that to 0 to let the next in.

#endif
