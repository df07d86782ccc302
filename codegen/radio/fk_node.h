// A board that finds a peer, probes the channel and agrees key after key, with no host.
#ifndef FK_NODE_H
#define FK_NODE_H

#include "fk_pace.h"

// Alice may gather a block and a round more while one is being reconciled. Bob takes each block after her.
#define FK_QUEUE_SIZE (2 * FK_MAX_LENGTH + FK_ROUND_SLOTS + FK_MAX_COMPONENTS)

#define FK_RADIO_PROFILE_SIZE 137   // of a version 2 profile for one reading a probe
#define FK_LEAST_MEASURED_LENGTH 64 // of a table: the entropy estimate looks at this many samples at once

// Two boards meet only if all of these are equal, the identity aside. What they point to must outlive the node.
typedef struct {
    const fk_table *table;
    const uint8_t *profile, *psk; // a profile for one reading a probe; the key may be left out
    uint16_t profile_size, eve_correlation;
    uint8_t psk_size, key_size, group;
    uint8_t only_probes; // make no keys, so that the readings may be shown
    uint32_t identity;
} fk_node_settings;

enum fk_node_event {
    FK_LINKED,    // a peer was found
    FK_UNLINKED,  // and lost
    FK_PROBED,    // both sides have a probe; the detail is an fk_probe, which is as secret as the key
    FK_SPOKE,     // a message of the exchange is on its way
    FK_KEYED,     // the detail is the key, of status->key_size bytes; it is wiped afterwards
    FK_FAILED,    // an exchange ended without a key; status->error says why
    FK_UNCHAINED, // the peer has lost the chain, or is another board, and the next key stands alone
};

// Every field is 32 bits wide, so that a debugger and `fadekey air` can read it without the compiler's help.
typedef struct {
    uint32_t linked, role, peer, address;
    uint32_t exchange;              // counts from 0 on each link, alike on both sides
    uint32_t key_size, keys, links; // links: the last key's place in its chain
    uint32_t fingerprint;           // of the link's first key, to which the rest are chained; 0 until then
    uint32_t block_length;
    uint32_t blocks, public_bits, secret_bits; // of this exchange; never send the last
    int32_t error;                             // why the last exchange failed, or why the settings cannot work
    uint32_t too_weak, too_strong, strangers;  // readings left out on this link; calls under other settings or keys
} fk_node_status;

typedef struct {
    fk_node_settings settings;
    fk_node_status status;
    fk_party *party;
    fk_frontend *frontend;
    uint8_t usable, in_link;
    uint8_t blocks_taken;   // from the queue, on this link
    uint8_t pool[32];       // the state of the random generator
    uint16_t queued;        // samples
    uint32_t waiting_since; // for the answer to our last message
    int16_t samples[FK_QUEUE_SIZE], held[FK_QUEUE_SIZE];
    uint8_t profile[FK_RADIO_PROFILE_SIZE]; // the one in the settings, with the pace paid for
    fk_pace pace;
    fk_search search;
    fk_radio_link link;
} fk_node;

// The party and the front end are the caller's memory. The party must be all zero, or one that a node has used, whose
// chain and memory of the source then go on. The seed must be random and private.
// Returns 0, or the error that the table, the profile or the key gives; the node then only sleeps.
int fk_node_init(fk_node *node, const fk_node_settings *settings, fk_party *party, fk_frontend *frontend,
                 const uint8_t seed[32]);

// Does the next piece of work: a search, or a slot and whatever it made possible. Call it for ever. Other work between
// two calls costs probes, and a second of it breaks the link.
void fk_node_run(fk_node *node);

// The application defines this. It is called from fk_node_run().
void fk_node_notice(unsigned event, const fk_node_status *status, const void *detail);

// Whether a profile, of any bytes, is for one reading in dBm a probe and has room for every channel.
int fk_node_takes_profile(const uint8_t *profile, size_t size);

// And this: the peer is not on our chain of keys. Return 1 to start a new chain, or 0 to stay on the old one.
int fk_node_may_unchain(void);

// Between fk_node.c and fk_keying.c.
void fk_node_random(uint8_t *bytes, size_t size, fk_node *node); // at most 32
int fk_keying_begin(fk_node *node, unsigned role);               // on a new link; 0 or an error
void fk_keying_add(fk_node *node, const fk_probe *probe);
int fk_keying_advance(fk_node *node);         // returns 0 if the two sides are out of step
int fk_keying_needs_all(const fk_node *node); // of the probes that the link holds
void fk_keying_end(fk_node *node);

#endif
