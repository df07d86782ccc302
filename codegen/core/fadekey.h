// fadekey: secret keys from radio fading. C99, with no heap, floating point, global state or I/O.
//
// Open a table, set up a party once, then for each key call fk_start() and do what fk_next() asks
// until it says FK_DONE or fails. All structs are the caller's memory; treat their fields as private.
#ifndef FADEKEY_H
#define FADEKEY_H

#include <stddef.h>
#include <stdint.h>

#include "fk_config.h"

#if FK_CONFIG_VERSION != 1
#error "fk_config.h was generated for another version of the fadekey library"
#endif

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define FK_CHECKED __attribute__((warn_unused_result))
#else
#define FK_CHECKED
#endif

#define FK_SAMPLE_UNIT 8192 // one standard deviation of a sample
#define FK_NONCE_SIZE 8
#define FK_SEED_SIZE 16
#define FK_TAG_SIZE 16
#define FK_HELLO_SIZE (9 + FK_NONCE_SIZE)
#define FK_MAX_KEY_SIZE 32
#define FK_MIN_PSK_SIZE 16
#define FK_MAX_PSK_SIZE 64
#define FK_MAX_MESSAGE_SIZE (2 + FK_HELLO_SIZE + 4 + FK_MAX_LENGTH + FK_TAG_SIZE)

enum fk_error {
    FK_E_DAMAGED = -1,    // not a whole, consistent table or profile
    FK_E_VERSION = -2,    // a table, profile or message of a newer format
    FK_E_TOO_LARGE = -3,  // beyond what this build has room for
    FK_E_OPTIONS = -4,    // an option is out of range, or left out of this build
    FK_E_NEEDS_PSK = -5,  // incremental mode needs a pre-shared key or passive_only
    FK_E_RUNG = -6,       // no such rung, or it nets no secret bits
    FK_E_STATE = -7,      // not the call that fk_next() asked for
    FK_E_MESSAGE = -8,    // a malformed message; ignored
    FK_E_STALE = -9,      // a message out of turn; ignored. The peer may have missed our last one.
    FK_E_FORGED = -10,    // a message not under our pre-shared key; ignored
    FK_E_TABLE = -11,     // the peer has another table; ignored
    FK_E_SETTINGS = -12,  // the peer has another mode, key size or ledger; ignored
    FK_E_EXHAUSTED = -13, // max_blocks went by before the ledger covered the key
    FK_E_CONFIRM = -14,   // the two sides could not confirm one secret
    FK_E_HEALTH = -15,    // the source is stuck or repeats itself
    FK_E_PEER = -16       // the peer gave up for a reason that this version does not know
};

// What fk_next() asks for.
enum fk_action { FK_IDLE = 0, FK_FEED = 1, FK_SEND = 2, FK_RECEIVE = 3, FK_DONE = 4 };
enum fk_role { FK_ALICE = 0, FK_BOB = 1 };
enum fk_mode { FK_ONE_SHOT = 0, FK_INCREMENTAL = 1 };

// A view of a table's bytes, which must outlive it and every party that uses it.
typedef struct {
    uint8_t check_bits, rung_count, stages, levels, list, staged;
    uint16_t length; // samples in a block
    uint8_t margin;
    uint32_t polynomial, id;
    const uint8_t *edges, *ranks, *rungs;
} fk_table;

// Zero is the default of every field. The peer needs the same mode, psk, ideal_source, key_size and eve_correlation.
typedef struct {
    uint8_t psk_size; // 0, or 16 to 64
    uint8_t role, mode;
    uint8_t rung;             // Alice, one-shot: from fk_rung_for_snr()
    uint8_t passive_only;     // allow incremental mode with no psk, where an active attacker can pose as Alice
    uint8_t ideal_source;     // trust the samples to be independent and Gaussian, and estimate nothing
    uint8_t key_size;         // 16 to 32 bytes; 0 means 16
    uint8_t max_blocks;       // give up after this many; 0 means 64
    uint16_t eve_correlation; // of the eavesdropper's samples, in 1/1000; below 1000
    uint16_t paid_bits;       // other public bits that depend on the samples, debited from each key
    uint16_t ceiling;         // the most bits that the channel holds in the time of 64 samples; 0 for no limit
    const uint8_t *psk;       // authenticates every message; read only by fk_init()
} fk_options;

typedef struct {
    uint32_t public_bits;  // frozen bits, checks and stopping points sent
    uint32_t secret_bits;  // the ledger's balance. On a measured source it tells on the samples: never send it.
    uint16_t blocks, kept; // blocks used, and those of them that are in the secret
} fk_report;

#include "fk_state.h"

FK_CHECKED int fk_table_open(fk_table *table, const uint8_t *bytes, size_t size);

// The best rung that meets the table's error limit at quarter_db / 4 dB, or FK_E_RUNG.
FK_CHECKED int fk_rung_for_snr(const fk_table *table, int quarter_db);

// Keep a party from key to key: it remembers what the link could carry, and which samples it has seen.
// Those samples can give recent keys away, so fk_wipe() the party and the front end when you need no more.
FK_CHECKED int fk_init(fk_party *party, const fk_table *table, const fk_options *options);

// Begins an exchange and abandons any earlier one. The nonce must be fresh; it is public.
void fk_start(fk_party *party, const uint8_t nonce[FK_NONCE_SIZE]);

// An fk_action, or the fk_error that ended the exchange.
FK_CHECKED int fk_next(const fk_party *party);

// Takes table->length new samples, and wipes them. `held` comes from the front end, or is NULL.
FK_CHECKED int fk_feed(fk_party *party, int16_t *samples, const int16_t *held);

// Writes the next message and returns its size. Keep it: if it gets lost, send the same bytes again.
FK_CHECKED int fk_send(uint8_t message[FK_MAX_MESSAGE_SIZE], fk_party *party);

// A message that is refused leaves the party as it was.
FK_CHECKED int fk_receive(fk_party *party, const uint8_t *message, size_t size);

// Hands the key over, once, and returns its size.
FK_CHECKED int fk_take_key(uint8_t key[FK_MAX_KEY_SIZE], fk_party *party);

void fk_get_report(fk_report *report, const fk_party *party);

// Zeroes memory in a way that the compiler keeps.
void fk_wipe(void *secret, size_t size);

#if FK_CONDITIONING
// The profile's bytes must outlive the front end. The seed must be random and private: it drives the dither.
FK_CHECKED int fk_frontend_open(fk_frontend *frontend, const uint8_t *profile, size_t size,
                                const uint8_t seed[FK_SEED_SIZE]);

// Takes one probe's frontend->readings values and returns how many samples it wrote.
FK_CHECKED int fk_frontend_push(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS],
                                fk_frontend *frontend, const int16_t *readings);
#endif

#ifdef __cplusplus
}
#endif
#endif
