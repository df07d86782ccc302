// What the core's files share with each other, the board server and the host's simulator.
#ifndef FK_INTERNAL_H
#define FK_INTERNAL_H

#include "fadekey.h"

#define FK_NEVER 255 // as a rank: frozen on every rung. As a rung: above the top one. As a rung's SNR: none.
#define FK_LOWEST_DB (-10)
#define FK_HIGHEST_DB 36
#define FK_LLR_LIMIT 127
#define FK_METRIC_LIMIT 16383
#define FK_LOG2_E 369 // log2(e) in 1/256
#define FK_NO_PATH 32767
#define FK_COST_SHIFT 3 // costs are in 1/64 nat; LLRs and metrics in 1/8 nat
#define FK_BIN_SHIFT 6  // Bob's samples count to 1/128 of a deviation, so a host can tabulate all LLRs

// A loop that needs all of a Cortex-M0's eight registers does best in a function of its own,
// and FK_SETTLE makes the compiler finish a value before it starts on the next.
#if defined(__GNUC__)
#define FK_HOT __attribute__((noinline))
#define FK_INLINE __attribute__((always_inline)) inline
#define FK_SETTLE(value) __asm__ volatile("" : "+r"(value) : : "memory")
#else
#define FK_HOT
#define FK_INLINE inline
#define FK_SETTLE(value)
#endif

extern const uint8_t fk_log_sum[], fk_log_difference[], fk_tail_rest[], fk_channels[], fk_compander[];

static inline uint32_t fk_load16(const uint8_t *bytes) { return bytes[0] | (uint32_t)bytes[1] << 8; }
static inline int32_t fk_load_signed16(const uint8_t *bytes) { return (int32_t)(fk_load16(bytes) ^ 0x8000u) - 0x8000; }
static inline int32_t fk_abs(int32_t value) { return value < 0 ? -value : value; }
static inline int32_t fk_min(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t fk_max(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t fk_clamp(int32_t value, int32_t low, int32_t high) { return fk_max(low, fk_min(value, high)); }

// fk_bytes.c
uint32_t fk_load32(const uint8_t *bytes);
void fk_store16(uint8_t *bytes, uint32_t value);
void fk_store32(uint8_t *bytes, uint32_t value);
void fk_copy(void *to, const void *from, size_t size);
int fk_equal(const uint8_t *a, const uint8_t *b, size_t size); // in constant time
uint32_t fk_crc32(const uint8_t *bytes, size_t size);
int fk_check_envelope(const uint8_t *bytes, size_t size, const char magic[4], size_t header_size, unsigned newest);
int32_t fk_log2(uint32_t value);                         // in 1/4096, at most 2/4096 too low; 1 <= value < 2^30
uint32_t fk_sqrt(uint32_t value);                        // rounded down; value < 2^30
uint32_t fk_divide(uint32_t dividend, uint32_t divisor); // rounded down; divisor > 0
int32_t fk_octave(uint32_t value);              // the whole part of log2, and 0 for 0; quick, but not in constant time
int32_t fk_ratio(int32_t value, int32_t scale); // |value| / scale in 1/4096, below 10; scale > 0
int32_t fk_signed_ratio(int32_t value, int32_t scale); // the same, with the value's sign

// fk_sha256.c. HMAC keys have at most 64 bytes.
void fk_sha256_init(fk_sha256 *hash);
void fk_sha256_update(fk_sha256 *hash, const uint8_t *bytes, size_t size);
void fk_sha256_final(uint8_t digest[32], fk_sha256 *hash);
void fk_hmac_key_init(fk_hmac_key *padded, fk_sha256 *hash, const uint8_t *key, size_t key_size);
void fk_hmac_init(fk_sha256 *hash, const fk_hmac_key *key);
void fk_hmac_final(uint8_t tag[32], fk_sha256 *hash, const fk_hmac_key *key);
void fk_hkdf_expand(uint8_t *out, unsigned blocks, fk_sha256 *hash, const uint8_t prk[32], const uint8_t *info,
                    size_t info_size);

// fk_table.c
static inline int32_t fk_key_bits(const fk_table *table, unsigned rung) {
    return (int32_t)fk_load16(table->rungs + 4 * rung);
}
static inline int32_t fk_edge(const fk_table *table, unsigned index) {
    return (int32_t)fk_load16(table->edges + 2 * index);
}
unsigned fk_channel_of(const fk_table *table, unsigned rung, unsigned mode); // an index into fk_channels

// fk_encoder.c, all in constant time
unsigned fk_quantize(const fk_table *table, int32_t sample);
void fk_label_block(uint8_t *labels, const fk_table *table, int16_t *samples);
void fk_encode(uint8_t *bits, const fk_table *table, const uint8_t *labels);
unsigned fk_block_check(const fk_table *table, const uint8_t *labels, unsigned cold);
// The bits that are key on rung `from` and frozen on rung `to`:
int32_t fk_frozen_bits(const fk_table *table, unsigned from, unsigned to);
void fk_pack_frozen(uint8_t *packed, const fk_table *table, const uint8_t *bits, unsigned from, unsigned to);
void fk_unpack_frozen(uint8_t *bits, const fk_table *table, const uint8_t *packed, unsigned from, unsigned to);

// fk_llr.c
typedef struct {
    const uint8_t *edges;
    int32_t precision, gain, sigma, offset, half;
    int32_t stride, flat_below, last_window; // of the level at hand
    int32_t y, scaled, window;               // the sample at hand, that times the precision, and its fk_window()
    int16_t centres[128];                    // of the upper half's cells; negative for a wide one
} fk_demapper;
void fk_demapper_init(fk_demapper *demapper, const fk_table *table, unsigned channel, int rough);
void fk_demapper_select(fk_demapper *demapper, unsigned level, int rough);
// A flat sample has no LLR at this level, and costs every path the same.
static inline int fk_is_flat(const fk_demapper *demapper, int32_t y) {
    return y < demapper->flat_below && -y < demapper->flat_below;
}
// Whatever the lower levels, the two cells next to this one that have them are among the 2 * stride from here on.
// The result counts from the middle, so the lower half's cells are negative.
static inline int32_t fk_window(const fk_demapper *demapper, int32_t cell) {
    if ((cell -= demapper->stride) < 0) return -demapper->half;
    return fk_min(cell, demapper->last_window) - demapper->half;
}
static FK_INLINE void fk_demapper_aim(fk_demapper *demapper, int32_t y, int32_t cell) {
    demapper->y = y;
    demapper->scaled = y * demapper->precision;
    demapper->window = fk_window(demapper, cell);
}
// For the label whose lower levels are `prefix`: 256 * cost, plus the LLR as a sign bit and a magnitude. |cost| < 2^16.
int32_t fk_demap(const fk_demapper *demapper, int32_t prefix);
// Writes the active paths' LLRs, and adds to each one's `convolution` how much more it costs than the first.
void fk_demap_paths(fk_decoder *decoder, fk_demapper *demapper, unsigned length, unsigned level, unsigned active);
// All of the first path's LLRs, at a third of the cost.
void fk_demap_roughly(fk_decoder *decoder, const fk_demapper *demapper, unsigned length);

// fk_decoder.c
void fk_decoder_load(fk_decoder *decoder, const fk_table *table, const int16_t *samples);
// A rough decode follows one path with rough LLRs.
void fk_decode(fk_decoder *decoder, const fk_table *table, const uint8_t *bits, unsigned rung, unsigned channel,
               int rough);
// Writes the likeliest labels not yet taken and returns their metric, or -1 when none are left.
int fk_take_candidate(uint8_t *labels, fk_decoder *decoder, const fk_table *table);

// fk_ladder.c. A rung is of use only if its key bits exceed `cost`; FK_NEVER means that none is. A block is `cold` if
// nothing is known of the link, so that its attempts must cover the whole ladder.
unsigned fk_end_bits(unsigned mode, unsigned ideal_source, unsigned cold, unsigned attempt);
unsigned fk_check_bits(const fk_table *table, unsigned cold);
unsigned fk_attempt_limit(unsigned mode, unsigned ideal_source, unsigned cold);
unsigned fk_first_rung(const fk_table *table, unsigned ideal_source, const fk_tracker *tracker, int32_t cost,
                       int32_t most_bits);
unsigned fk_lower_rung(const fk_table *table, unsigned ideal_source, const fk_tracker *tracker, unsigned rung,
                       int32_t cost, unsigned attempts);
void fk_track_success(fk_tracker *tracker, const fk_table *table, unsigned ideal_source, unsigned rung,
                      unsigned attempts);
void fk_track_failure(fk_tracker *tracker, unsigned ideal_source);

// fk_ledger.c
int fk_plausible(const fk_table *table, const int16_t *samples);
int32_t fk_block_cost(const fk_party *party, unsigned cold);  // what both sides know that a block will pay
int32_t fk_block_debit(const fk_party *party, unsigned rung); // what this side's own estimate takes off as well
void fk_credit_block(fk_party *party);
int fk_covered(const fk_party *party);

// Where each field of Alice's hello begins.
enum fk_hello_field {
    FK_HELLO_VERSION = 0,
    FK_HELLO_FLAGS = 1,
    FK_HELLO_KEY_SIZE = 2,
    FK_HELLO_EVE = 3,
    FK_HELLO_TABLE = 5,
    FK_HELLO_NONCE = 9
};

// fk_secrets.c
void fk_restart_secret(fk_party *party);
void fk_derive(fk_party *party);
void fk_confirmation_tag(uint8_t tag[32], fk_party *party, unsigned role);
void fk_message_tag(uint8_t tag[32], const fk_party *party, const uint8_t *message, size_t size);
void fk_wipe_exchange(fk_party *party);

// fk_chain.c
#define FK_PROOF_SIZE 8
static inline int fk_is_bound(const fk_party *party) { return party->memory.link.bound | party->memory.next.bound; }
void fk_chain_proof(uint8_t proof[32], const fk_party *party, const fk_link *link);
int fk_choose_link(fk_party *party, const uint8_t proof[FK_PROOF_SIZE]);
void fk_prepare_link(fk_party *party, const uint8_t secret[FK_CHAIN_SIZE]);
void fk_advance_chain(fk_party *party);

// fk_exchange.c: as fk_init(), but the party keeps what its estimate has seen, and its chain.
int fk_configure(fk_party *party, const fk_table *table, const fk_options *options);

#if FK_CONDITIONING
// fk_frontend.c: makes an open front end take probes in step with a newly opened one, but keeps what it has learnt.
void fk_frontend_restart(fk_frontend *frontend);
#endif

// fk_terms.c. Beside each sample the front end writes a `held` value. Its upper byte is the sample that there would be
// had the reading not moved. Below that come three bits for the class of the wait since then, and five of a note.
#define FK_WINDOW 64 // samples that the monitor judges together
#define FK_AGE_AT 5
#define FK_ALL_FRESH 255
#define FK_WHITENED 0      // as a pace: a version 1 front end has already put it into the fresh limit
#define FK_LINEAR_SOURCE 1 // as a pace: nothing is stale, since linear predictors are the best there are
#define FK_DEFAULT_PACE 49 // that of one column of Rayleigh fading
int32_t fk_next_note(fk_note *note, const fk_terms *terms);
// Returns whether the window's `held` values, which may be NULL, had notes. If not, the terms are the strict defaults.
int fk_read_terms(fk_terms *terms, const int16_t *held, unsigned own_ceiling);

// A version 2 front end marks its samples, by making their low four bits odd in number. Such samples without their
// notes are refused, since the ledger would not know what to debit.
static inline int16_t fk_marked(int32_t sample) {
    return (int16_t)((sample & ~1) | (~(sample >> 1 ^ sample >> 2 ^ sample >> 3) & 1));
}

// fk_predictors.c: in 1/256, for samples whose correlation is 1 - change/4096.
int32_t fk_stale_share(int32_t change, int32_t pace);

// fk_monitor.c. Both take a block in time order.
int fk_lacks_notes(const int16_t *samples, const int16_t *held);
void fk_assess(fk_estimate *estimate, fk_monitor *monitor, const fk_table *table, const int16_t *samples,
               const int16_t *held, unsigned own_ceiling);

#endif
