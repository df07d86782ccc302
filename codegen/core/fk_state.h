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
#define FK_AGE_CLASSES 8
#define FK_CHAIN_SIZE 32

#ifndef FK_MAX_SLOTS // a version 1 fk_config.h does not have it
#define FK_MAX_SLOTS 80
#endif

typedef struct {
    uint32_t state[8];
    uint32_t size;
    uint8_t block[64];
} fk_sha256;

typedef struct {
    uint32_t states[2][8]; // after the inner and the outer padded key
} fk_hmac_key;

// One candidate for Alice's labels, in the list decoder.
typedef struct {
    uint32_t convolution; // what earlier u bits add to the coming v bits
    uint16_t metric;      // lower is likelier; at most FK_METRIC_LIMIT
    uint16_t twin;        // the metric of its twin: the path that differs from it in the bit at hand alone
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

// Running sums over the samples whose wait, since their context's last sample, is of one class.
typedef struct {
    int32_t count;           // in 1/16
    int32_t residual, last;  // the squares of what the samples just before leave unexplained, and of that last sample
    int32_t product, change; // of those two; and half the square of the step from the last sample
} fk_age_sums;

typedef struct {
    uint16_t seen, counted;
    uint8_t run, last_label;
    fk_age_sums by_age[FK_AGE_CLASSES + 1]; // the extra one is for neighbours in the block, whatever their contexts
    uint8_t counts[256];                    // of recent labels
    int8_t history[FK_HISTORY];             // oldest first
} fk_monitor;

// What the monitor makes of one block.
typedef struct {
    int32_t debit;      // the bits that predictors gain, or FK_E_HEALTH
    int32_t stale;      // the share, in 1/256, that only looks again at fading already counted
    int32_t ceiling;    // the most that the block can earn
    int32_t paid_bits;  // what choosing the profile made public
    int32_t any_spread; // its profile has a fixed scale, so an odd mean or spread is debited rather than refused
} fk_estimate;

// What a front end tells the ledger. The two counts of bits are for 64 samples.
typedef struct {
    uint16_t paid_bits, ceiling;
    uint16_t unseen_bits; // predictable in ways that the monitor cannot see
    uint8_t fresh_limit;  // the largest share that is not stale, in 1/255
    uint8_t pace;         // one more than the stale share, in 1/64, of samples that correlate by a half
} fk_terms;

typedef struct {
    uint8_t at, bytes[8];
} fk_note;

// One component of one context, under a version 2 profile.
typedef struct {
    uint32_t context;
    int32_t level, sum;               // the running mean; and the probes being averaged
    uint16_t time, count;             // of the last sample; and how many values the level has taken in
    uint8_t summed, doubted, settled; // settled: how many of the silent probes are over
    int8_t last;                      // sample, in 1/32 of a deviation
} fk_slot_state;

// One component under a version 1 profile.
typedef struct {
    int32_t sum, mean, last, earlier; // the row being averaged; the running mean; the two values before
    int32_t scale, together, apart;   // running mean magnitudes of the residual, of x + last and of x - last
} fk_component;

typedef struct {
    uint8_t summed, rows, repeats; // probes in the row being averaged; rows so far; identical probes in a row
    uint8_t earlier_stale;         // 255 less the fresh limit from before a restart
    int32_t gain;
    uint32_t fingerprint;
    fk_component components[FK_MAX_COMPONENTS];
} fk_whitening;

typedef struct {
    uint8_t components, dither_left;
    uint16_t readings;           // in one probe; users may read this,
    uint16_t paid_bits, ceiling; // and these, though the ledger learns them by itself
    uint16_t width, contexts;
    fk_terms terms;
    fk_note note;
    uint32_t probes, draws;
    int32_t movement; // the running mean size of the change from one sample to the next, in 1/4096 deviation
    const uint8_t *profile, *per_component;
    uint8_t seed[FK_SEED_SIZE], dither[32];
    union {
        fk_whitening whitening;
        fk_slot_state slots[FK_MAX_SLOTS];
    } state;
} fk_frontend;

// What Alice has learnt of the link, from public outcomes alone. Both numbers are in 1/4 bit.
typedef struct {
    int16_t bits;     // the running mean of the rungs that worked; 0 if nothing is known
    int16_t step;     // between attempts, on a measured source
    uint8_t settled;  // the mean rests on more than the coarse steps of a cold block
    uint8_t failures; // blocks in a row that netted nothing
} fk_tracker;

// One key's legacy to the next.
typedef struct {
    uint8_t bound;        // there is a secret, so only version 2 messages will do
    uint8_t carried_bits; // that the ledger had beyond that key
    uint16_t paid_bits;   // that earlier keys have already paid for the profile
    uint16_t keys;
    uint8_t secret[FK_CHAIN_SIZE];
} fk_link;

// What outlasts a change of options.
typedef struct {
    fk_link link, next; // `next` waits for the other side's confirmation
#if FK_CONDITIONING
    fk_monitor monitor;
#endif
} fk_memory;

typedef struct {
    // Small fields first: a Cortex-M0 reaches those in one instruction.
    int8_t action;             // what fk_next() returns
    int8_t failure;            // the error that our stop message will state
    int8_t unusable;           // the error of fk_init(), if it failed
    uint8_t pending;           // what fk_send() will do: a type of message, or decode to find out which
    uint8_t last_sent;         // the type of our last message, or 0
    uint8_t rung, rung_before; // of this attempt, and of the one before or FK_NEVER
    uint8_t attempts;          // at this block
    uint8_t restarts;          // confirmations that failed in this exchange
    uint8_t cold;   // nothing was known of the link when this block began, so its attempts span the whole ladder
    uint8_t linked; // this exchange uses version 2 messages
    fk_options options;
    fk_table table;
    uint32_t check;    // of Alice's labels, by which Bob knows the right candidate
    uint32_t messages; // sent and received in this exchange
    fk_tracker tracker;
    int32_t earned;       // by the kept blocks, before the debits per key
    int32_t paid_bits;    // the most that the options or any kept block named
    fk_estimate estimate; // of this block
    fk_report report;
    uint8_t hello[FK_HELLO_SIZE + FK_NONCE_SIZE]; // Alice's, then Bob's nonce
    fk_hmac_key psk;
    uint8_t last_tag[FK_TAG_SIZE]; // of the last message, under the psk
    // From here to the key, all is wiped in one go when an exchange ends.
    fk_sha256 extract;                                  // absorbs the transcript and the secret
    uint8_t labels[FK_MAX_LENGTH];                      // Alice's, in bit-reversed order
    uint8_t bits[FK_MAX_LENGTH];                        // v, a level per bit; Bob has only the frozen ones
    uint8_t derived[2 * FK_TAG_SIZE + FK_MAX_KEY_SIZE]; // Alice's tag key, Bob's, and the key
#if FK_DECODER
    fk_decoder decoder;
#endif
    fk_memory memory; // stays last
} fk_party;

#endif
