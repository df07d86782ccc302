// fadekey: secret keys from radio fading. C99, with no heap, floating point, global state or I/O.
//
// Open a table, set up a party once, then for each key call fk_start() and do what fk_next() asks
// until it says FK_DONE or fails. All structs are the caller's memory; treat their fields as private.
#ifndef FADEKEY_H
#define FADEKEY_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>

#include "fk_config.h"

#if INT_MAX < 2147483647
#error "fadekey needs an int of 32 bits or more: 8- and 16-bit chips are not supported"
#endif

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
    FK_E_PEER = -16,      // the peer gave up for a reason that this version does not know
    FK_E_CHAIN = -22,     // the peer is not on our chain of keys: it was reset, or is someone else
    FK_E_CONTEXTS = -23   // more contexts than the profile or this build has room for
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
    uint16_t paid_bits;       // other public bits that depend on the samples; the front end's count if that is more
    uint16_t ceiling;         // the most bits that 64 samples can earn; the front end's if that is less, or else 64
    const uint8_t *psk;       // authenticates every message; read only by fk_init()
    uint8_t chained;          // chain each key to the one before, if the peer can
} fk_options;

typedef struct {
    uint32_t public_bits;  // frozen bits, checks and stopping points sent
    uint32_t secret_bits;  // the ledger's balance. On a measured source it tells on the samples: never send it.
    uint16_t blocks, kept; // blocks used, and those of them that are in the secret
    uint16_t links;        // this key's place in its chain, from 1; 0 if it is not chained
    uint16_t carried_bits; // that the key before left over; they count towards this one, beside secret_bits
} fk_report;

#include "fk_state.h"

// Checks a table's bytes and makes a view of them.
// Returns 0, FK_E_DAMAGED, FK_E_VERSION or FK_E_TOO_LARGE. After a failure the view must not be used.
FK_CHECKED int fk_table_open(fk_table *table, const uint8_t *bytes, size_t size);

// Returns the best rung of an open table that meets its error limit at quarter_db / 4 dB, or FK_E_RUNG.
FK_CHECKED int fk_rung_for_snr(const fk_table *table, int quarter_db);

// Sets up one side, from an open table. Keep the party from key to key: it remembers what the link could carry, the
// samples that it has seen and its chain. Those can give recent keys away, so fk_wipe() it when you need no more.
// Returns 0, FK_E_OPTIONS, FK_E_NEEDS_PSK or FK_E_RUNG. After a failure fk_next() repeats the error.
FK_CHECKED int fk_init(fk_party *party, const fk_table *table, const fk_options *options);

// Begins an exchange, and abandons any earlier one and a key that was not taken. The nonce must be random; it is
// public. Does nothing to a party whose fk_init() failed.
void fk_start(fk_party *party, const uint8_t nonce[FK_NONCE_SIZE]);

// Returns an fk_action, or the fk_error that ended the exchange. After an error the exchange's secrets are wiped, and
// fk_start() may begin another.
FK_CHECKED int fk_next(const fk_party *party);

// On FK_FEED: takes table->length new samples, and wipes them. `held` is what the front end wrote beside them: each
// sample as it would be had the reading not moved, and the profile's terms. It is NULL only if there is no front end.
// Returns 0, FK_E_STATE, or FK_E_OPTIONS if the samples came without their `held`. A failure changes nothing.
FK_CHECKED int fk_feed(fk_party *party, int16_t *samples, const int16_t *held);

// On FK_SEND: writes the next message, for which Bob may first decode. If it gets lost, send the same bytes again.
// Returns its size, or FK_E_STATE with nothing changed.
FK_CHECKED int fk_send(uint8_t message[FK_MAX_MESSAGE_SIZE], fk_party *party);

// On FK_RECEIVE: takes any bytes from the link.
// Returns 0 or the reason why they were refused. A refused message leaves the party as it was, still waiting.
FK_CHECKED int fk_receive(fk_party *party, const uint8_t *message, size_t size);

// On FK_DONE: hands the key over, once. Returns its size, or FK_E_STATE with nothing written.
FK_CHECKED int fk_take_key(uint8_t key[FK_MAX_KEY_SIZE], fk_party *party);

// Copies the account of the exchange under way, or of the last one. It cannot fail.
void fk_get_report(fk_report *report, const fk_party *party);

// Mixes 16 bytes or more from elsewhere, such as an X25519 secret, into every later key of a chained party, and
// abandons an exchange under way. The peer must add the same bytes before the same exchange.
// Returns 0, or FK_E_OPTIONS with nothing changed.
FK_CHECKED int fk_add_secret(fk_party *party, const uint8_t *secret, size_t size);

// Wipes the chain, added secrets included, and abandons an exchange under way. It is the way on after FK_E_CHAIN, and
// both sides must call it. The next key rests on its own samples alone, so first decide whether to trust the peer.
void fk_forget_chain(fk_party *party);

// Zeroes memory in a way that the compiler keeps.
void fk_wipe(void *secret, size_t size);

#if FK_CONDITIONING
// Checks a profile and sets up a front end, which the profile's bytes must outlive. The seed must be random and
// private: it drives the dither. Wipe the front end when you wipe the party.
// Returns 0, FK_E_DAMAGED, FK_E_VERSION or FK_E_CONTEXTS. After a failure the front end refuses every probe.
FK_CHECKED int fk_frontend_open(fk_frontend *frontend, const uint8_t *profile, size_t size,
                                const uint8_t seed[FK_SEED_SIZE]);

// Takes one probe's frontend->readings values. Both sides must give the same probes in the same order.
// `context` is any number that stands for the probe's public settings: its channel, antenna, rate and power together.
// Only change within a context can earn. `time_us` is when it was made, from any origin, or always 0; it may wrap.
// Returns how many samples it wrote, which is 0 for a context's first two probes and while it averages; FK_E_STATE;
// or FK_E_CONTEXTS if the context is one too many, in which case the probe is left out and the others go on.
FK_CHECKED int fk_frontend_probe(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS],
                                 fk_frontend *frontend, const int16_t *readings, uint32_t context, uint32_t time_us);

// fk_frontend_probe() for a radio that never changes its settings, with no times.
FK_CHECKED int fk_frontend_push(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS],
                                fk_frontend *frontend, const int16_t *readings);
#endif

#ifdef __cplusplus
}
#endif
#endif
