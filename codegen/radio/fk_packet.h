// The packets of the radio link. docs/air-protocol.md gives them byte by byte.
#ifndef FK_PACKET_H
#define FK_PACKET_H

#include "fadekey.h"
#include "fk_radio.h"

#define FK_PACKET_KEY_SIZE 16
#define FK_PACKET_TAG_SIZE 8 // a forger gets one guess a slot, so 64 bits last
#define FK_PROBE_HEAD_SIZE 14
#define FK_MAX_FRAGMENT_SIZE (FK_MAX_PACKET_SIZE - FK_PROBE_HEAD_SIZE - FK_PACKET_TAG_SIZE)

// A call and its answer begin a link. On the link, Alice probes and Bob replies.
enum fk_packet_type { FK_CALL = 1, FK_ANSWER, FK_PROBE, FK_REPLY };

enum fk_packet_flag {
    FK_MEASURING = 1,     // Alice may use this probe's readings
    FK_ODD_FRAGMENT = 2,  // the parity of this packet's fragment, counted from 0 on each link
    FK_LAST_FRAGMENT = 4, // it ends a message
    FK_WANT_ODD = 8       // the parity of the fragment that the sender needs next, which acknowledges the one before
};

// A packet's fields. Its pointers lead into the bytes that were parsed.
typedef struct {
    unsigned type;
    // Of a call or an answer:
    uint32_t identity;
    const uint8_t *nonce, *caller_nonce; // only an answer has the second
    // Of a probe or a reply:
    unsigned flags;
    uint32_t slot, round;
    uint32_t readings; // a bit for each slot of a round. Bob: what he has of this one. Alice: what counts of the last.
    const uint8_t *fragment;
    size_t fragment_size;
} fk_packet;

// Splits any `size` bytes into fields. Returns 0, or FK_E_MESSAGE with the fields all zero. It does not check the tag.
FK_CHECKED int fk_packet_parse(fk_packet *packet, const uint8_t *bytes, size_t size);

// Writes the fields that the type has, and a tag under `key`. The fragment has at most FK_MAX_FRAGMENT_SIZE bytes.
void fk_packet_seal(fk_radio_packet *sealed, const fk_packet *packet, const uint8_t key[FK_PACKET_KEY_SIZE]);

// Parses a received packet and checks its tag. Returns 0, FK_E_MESSAGE or FK_E_FORGED.
FK_CHECKED int fk_packet_open(fk_packet *packet, const fk_radio_packet *sealed, const uint8_t key[FK_PACKET_KEY_SIZE]);

#endif
