// The layout of the caller's workspace. Included by fadekey.h; nothing here is public.
#ifndef FK_STATE_H
#define FK_STATE_H

// The list, rounded up to a power of two.
#define FK_LANES                                                                                                       \
    (1 << ((FK_MAX_LIST > 1) + (FK_MAX_LIST > 2) + (FK_MAX_LIST > 4) + (FK_MAX_LIST > 8) + (FK_MAX_LIST > 16) +        \
           (FK_MAX_LIST > 32)))
#define FK_MAX_COMPONENTS 16
#define FK_MAX_READINGS 512
#define FK_HISTORY 1024 // labels that the monitor remembers: the longest loop that a board can see

typedef struct {
    uint32_t state[8];
    uint32_t size;
    uint8_t block[64];
} fk_sha256;

typedef struct {
    uint32_t states[2][8]; // after the inner and the outer padded key
} fk_hmac_key;

typedef struct {
    uint32_t convolution; // what earlier u bits add to the coming v bits
    uint16_t metric;      // lower is likelier; at most FK_METRIC_LIMIT
    uint16_t twin;        // its metric with the bit at hand flipped
} fk_path;

// Labels and LLRs are rows of `width` bytes, a byte for each path. They are declared as words, to be worked as words.
typedef struct {
    fk_path *end; // of the active paths
    unsigned width;
    fk_path paths[FK_MAX_LIST];
    uint8_t cells[FK_MAX_LENGTH];   // the labels of Bob's own samples
    int16_t samples[FK_MAX_LENGTH]; // both in bit-reversed order
    uint32_t labels[FK_MAX_LENGTH * FK_LANES / 4];
    uint32_t llrs[FK_MAX_LENGTH * FK_LANES / 2];
} fk_decoder;

typedef struct {
    uint16_t seen, counted;
    uint8_t run, last_label;
    uint8_t counts[256];        // of recent labels
    int8_t history[FK_HISTORY]; // oldest first
} fk_monitor;

typedef struct {
    int32_t sum, mean, last, earlier; // the row being averaged; the running mean; the two values before
    int32_t scale, together, apart;   // running mean magnitudes of the residual, of x + last and of x - last
} fk_component;

typedef struct {
    uint8_t kind, components, average_shift, shift, adaptive, burst_shift, summed, rows, repeats, dither_left;
    uint16_t readings;           // in one probe; users may read this,
    uint16_t paid_bits, ceiling; // and must pass these on in fk_options
    uint16_t width, step;
    int32_t gain;
    uint32_t fingerprint, draws;
    const uint8_t *predictors, *basis;
    uint8_t seed[FK_SEED_SIZE], dither[32];
    fk_component state[FK_MAX_COMPONENTS];
} fk_frontend;

typedef struct {
    // Small fields first: a Cortex-M0 reaches those in one instruction.
    int8_t action, failure, unusable;
    uint8_t pending, last_sent, rung, rung_before, attempts, restarts, cold;
    fk_options options;
    fk_table table;
    uint32_t check, messages;
    int32_t tracked_bits;
    int32_t earned; // by the kept blocks, before the debits per key
    int32_t debit;  // of this block
    fk_report report;
    uint8_t hello[FK_HELLO_SIZE + FK_NONCE_SIZE]; // Alice's, then Bob's nonce
    fk_hmac_key psk;
    uint8_t chain[FK_TAG_SIZE]; // the last message's tag under the psk
    // From here to the key, all is wiped in one go when an exchange ends.
    fk_sha256 extract;                                  // absorbs the transcript and the secret
    uint8_t labels[FK_MAX_LENGTH];                      // Alice's, in bit-reversed order
    uint8_t bits[FK_MAX_LENGTH];                        // v, a level per bit; Bob has only the frozen ones
    uint8_t derived[2 * FK_TAG_SIZE + FK_MAX_KEY_SIZE]; // Alice's tag key, Bob's, and the key
#if FK_DECODER
    fk_decoder decoder;
#endif
#if FK_CONDITIONING
    fk_monitor monitor;
#endif
} fk_party;

#endif
