// Monte Carlo loops around the vector decoder. Alice's side and the ladder rules are the board's own code.
#include <string.h>

#include "lanes.h"

enum outcome { DROPPED, KEPT, FALSELY_KEPT };

typedef struct {
    uint8_t labels[FK_MAX_LENGTH], bits[FK_MAX_LENGTH];
    uint16_t bins[FK_MAX_LENGTH], reversed[FK_MAX_LENGTH];
} frame;

size_t table_size(void) { return sizeof(fk_table); }

// The label of every 16-bit sample, from INT16_MIN up.
void tabulate_labels(uint8_t *labels, const fk_table *table) {
    for (int32_t sample = INT16_MIN; sample <= INT16_MAX; sample++) {
        labels[sample - INT16_MIN] = (uint8_t)fk_quantize(table, sample);
    }
}

// What the board's demapper gives for every bin, level and prefix, in the layout that lanes_decode() takes.
void tabulate_costs(int32_t *costs, const fk_table *table, unsigned channel) {
    fk_demapper demapper;
    fk_demapper_init(&demapper, table, channel, 0);
    for (unsigned level = 0; level < table->levels; level++) {
        fk_demapper_select(&demapper, level, 0);
        for (int32_t bin = 0; bin < BINS; bin++) {
            const int32_t y = (bin << FK_BIN_SHIFT) + (1 << (FK_BIN_SHIFT - 1)) - 32768;
            fk_demapper_aim(&demapper, y, (int32_t)fk_quantize(table, y));
            for (int32_t prefix = 0; prefix < 1 << level; prefix++) {
                const int32_t found = fk_is_flat(&demapper, y) ? 0 : (int32_t)fk_demap(&demapper, prefix);
                const int32_t size = found & FK_LLR_LIMIT;
                costs[256 * bin + (1 << level) + prefix] = (found & ~255) + 128 + (found & FK_LLR_SIGN ? -size : size);
            }
        }
    }
}

static void start_frames(frame *f, const fk_table *table) {
    for (unsigned i = 0; i < table->length; i++) f->reversed[i] = (uint16_t)i;
    fk_label_block(f->labels, table, (int16_t *)f->reversed); // only for its reordering
}

// fk_encode() with its loops turned so that the compiler can vectorize them.
static void encode(uint8_t *restrict bits, const fk_table *table, const uint8_t *labels) {
    const unsigned length = table->length;
    uint8_t padded[32 + FK_MAX_LENGTH], *u = padded + 32; // zeros before u, for more than the longest delay
    memset(padded, 0, 32);
    memcpy(u, labels, length);
    for (unsigned half = 1; half < length; half *= 2) {
        for (unsigned i = half; i < length; i = (i + 1) | half) u[i - half] ^= u[i];
    }
    memcpy(bits, u, length);
    for (unsigned delay = 1; delay < FK_MAX_TAPS; delay++) {
        if (!(table->polynomial >> delay & 1)) continue;
        const uint8_t *delayed = u - delay;
        for (unsigned i = 0; i < length; i++) bits[i] ^= delayed[i];
    }
}

static void load_frame(frame *f, const fk_table *table, const uint8_t *label_of, const int16_t *samples) {
    for (unsigned i = 0; i < table->length; i++) {
        f->labels[i] = label_of[samples[f->reversed[i]] - INT16_MIN];
        f->bins[i] = (uint16_t)((samples[table->length + f->reversed[i]] - INT16_MIN) >> FK_BIN_SHIFT);
    }
    encode(f->bits, table, f->labels);
}

static enum outcome check_candidates(lanes *work, const fk_table *table, const frame *f, uint8_t *guess,
                                     unsigned cold) {
    do {
        if (!memcmp(guess, f->labels, table->length)) return KEPT;
        if (fk_block_check(table, guess, cold) == fk_block_check(table, f->labels, cold)) return FALSELY_KEPT;
    } while (lanes_take_candidate(guess, work) >= 0);
    return DROPPED;
}

// A frame of `samples` is Alice's block, then Bob's. Per frame: the wrong key bits of the likeliest path, the first
// of them (as level * length + index), and, if `outcomes` is not NULL, what the check makes of the list.
void run_one_shot(int32_t *wrong_bits, int32_t *first_wrong, uint8_t *outcomes, lanes *work, const fk_table *table,
                  unsigned rung, const uint8_t *label_of, const int32_t *costs, const int16_t *samples, size_t frames) {
    const int32_t length = table->length;
    uint8_t guess[FK_MAX_LENGTH], guessed_bits[FK_MAX_LENGTH];
    frame f;
    start_frames(&f, table);
    for (size_t at = 0; at < frames; at++, samples += 2 * length) {
        load_frame(&f, table, label_of, samples);
        lanes_decode(work, table, costs, f.bins, f.bits, rung);
        lanes_take_candidate(guess, work);
        wrong_bits[at] = 0;
        first_wrong[at] = table->levels * length;
        if (memcmp(guess, f.labels, table->length)) {
            encode(guessed_bits, table, guess);
            for (int32_t i = 0; i < length; i++) {
                const unsigned wrong = guessed_bits[i] ^ f.bits[i];
                wrong_bits[at] += __builtin_popcount(wrong);
                if (wrong) first_wrong[at] = fk_min(first_wrong[at], __builtin_ctz(wrong) * length + i);
            }
        }
        if (!outcomes) continue;
        const int usable = fk_plausible(table, samples) && fk_plausible(table, samples + length);
        outcomes[at] = (uint8_t)(usable ? check_candidates(work, table, &f, guess, 0) : DROPPED);
    }
}

// Consecutive blocks of one ideal link that starts with nothing known. `costs` has an entry for each rung.
void run_incremental(int32_t *earned, uint8_t *attempts, uint8_t *outcomes, lanes *work, const fk_table *table,
                     const uint8_t *label_of, const int32_t *const *costs, const int16_t *samples, size_t frames) {
    uint8_t guess[FK_MAX_LENGTH];
    fk_tracker tracker = {0};
    frame f;
    start_frames(&f, table);
    for (size_t at = 0; at < frames; at++, samples += 2 * table->length) {
        const unsigned cold = !tracker.bits;
        const int32_t cost = (int32_t)(fk_check_bits(table, cold) + fk_end_bits(FK_INCREMENTAL, 1, cold, 1));
        unsigned rung = fk_first_rung(table, 1, &tracker, cost, INT16_MAX), made = 0;
        earned[at] = 0;
        outcomes[at] = DROPPED;
        load_frame(&f, table, label_of, samples);
        for (const int usable = fk_plausible(table, samples); usable;) {
            if (rung == FK_NEVER) {
                fk_track_failure(&tracker, 1);
                break;
            }
            made++;
            if (!fk_plausible(table, samples + table->length)) break;
            lanes_decode(work, table, costs[rung], f.bins, f.bits, rung);
            lanes_take_candidate(guess, work);
            outcomes[at] = (uint8_t)check_candidates(work, table, &f, guess, cold);
            if (outcomes[at] != DROPPED) {
                fk_track_success(&tracker, table, 1, rung, made);
                earned[at] = fk_key_bits(table, rung) - cost;
                break;
            }
            rung = fk_lower_rung(table, 1, &tracker, rung, cost, made);
        }
        attempts[at] = (uint8_t)(made ? made : 1);
    }
}

// One frame through the vector decoder or the board's: every candidate's labels and metric, likeliest first.
int list_candidates(uint8_t *labels, int32_t *metrics, lanes *work, const fk_table *table, unsigned rung,
                    unsigned channel, const uint8_t *label_of, const int32_t *costs, const int16_t *samples) {
    fk_decoder *decoder = &work->board;
    int count = 0;
    frame f;
    start_frames(&f, table);
    load_frame(&f, table, label_of, samples);
    if (costs) {
        lanes_decode(work, table, costs, f.bins, f.bits, rung);
    } else {
        fk_encode(f.bits, table, f.labels);
        fk_decoder_load(decoder, table, samples + table->length);
        fk_decode(decoder, table, f.bits, rung, channel, 0);
    }
    for (; count < table->list; count++, labels += table->length) {
        metrics[count] = costs ? lanes_take_candidate(labels, work) : fk_take_candidate(labels, decoder, table);
        if (metrics[count] < 0) break;
    }
    return count;
}

// What `simulate` would do for each frame if it had only the board's own code.
void run_on_board(lanes *work, const fk_table *table, unsigned rung, unsigned channel, int16_t *samples,
                  size_t frames) {
    frame f;
    for (; frames--; samples += 2 * table->length) {
        fk_label_block(f.labels, table, samples);
        fk_encode(f.bits, table, f.labels);
        fk_decoder_load(&work->board, table, samples + table->length);
        fk_decode(&work->board, table, f.bits, rung, channel, 0);
    }
}
