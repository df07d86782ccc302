// How two boards that run the same image find each other. Each listens for a random while and then calls.
#ifndef FK_SEARCH_H
#define FK_SEARCH_H

#include "fk_packet.h"

// What two boards have settled once one has answered the other's call.
typedef struct {
    uint8_t key[FK_PACKET_KEY_SIZE]; // tags the link's packets; new for each meeting
    uint32_t address, peer;
    uint32_t begins;      // the time of slot 0
    uint8_t role, chance; // `chance` is a random byte that both have
} fk_meeting;

typedef struct {
    uint8_t key[FK_PACKET_KEY_SIZE]; // boards meet only if they have the same
    uint32_t address, identity;
    uint32_t awaited, awaited_until; // a board whose link broke holds out for the same peer for a while
    uint32_t strangers;              // calls heard under another key
    uint8_t awaiting;
} fk_search;

#define FK_SEARCH_RANDOM_SIZE (FK_NONCE_SIZE + 2)

// `terms` are whatever the two boards must have in common. `identity` should differ from board to board.
void fk_search_init(fk_search *search, uint32_t identity, uint32_t group, const uint8_t *psk, size_t psk_size,
                    const uint8_t *terms, size_t terms_size);

// For the next five seconds, meets no other board than `peer`.
void fk_search_await(fk_search *search, uint32_t peer);

// Listens and calls once, which takes 50 ms at most. `random` must be fresh. Returns whether it filled in `meeting`.
// The call may have been a replay: only a packet under the meeting's key shows that the peer is there.
int fk_search_once(fk_meeting *meeting, fk_search *search, const uint8_t random[FK_SEARCH_RANDOM_SIZE]);

#endif
