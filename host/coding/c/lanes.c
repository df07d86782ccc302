#include "lanes.h"

#include <stdlib.h>
#include <string.h>

// Unrolling before vectorizing would leave scalar code.
#if defined(__clang__)
#define EACH(p) _Pragma("clang loop vectorize(assume_safety) unroll(disable)") for (int p = 0; p < LANES; p++)
#define SHUFFLE __builtin_shufflevector
#else
#define EACH(p) _Pragma("GCC ivdep") _Pragma("GCC unroll 4") for (int p = 0; p < LANES; p++)
#define SHUFFLE __builtin_shuffle
#endif
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

// A key is a metric above a lane's number, so that the least key gives both, and ties go to the lower lane.
#define LANE_BITS 6
#define LANE_MASK 63
#define GONE (FK_NO_PATH << LANE_BITS) // the key of an empty lane
#define CACHE_LINE 64

static const int8_t identity[64] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
                                    16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31,
                                    32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47,
                                    48, 49, 50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63};

// out[p] = values[origin[p]]; out may be either input.
static inline void permute(row out, const row values, const row origin) {
#if LANES == 64 && !defined(__AVX512VBMI__) && !defined(__aarch64__)
    // No instruction looks up 64 bytes here, so choose among lookups of 16.
    typedef int8_t part __attribute__((vector_size(16)));
    part in[4], from[4], result[4];
    memcpy(in, values, sizeof in);
    memcpy(from, origin, sizeof from);
    for (int i = 0; i < 4; i++) {
        result[i] = (part){0};
        for (int8_t j = 0; j < 4; j++) result[i] |= SHUFFLE(in[j], from[i] & 15) & ((from[i] & 48) == (int8_t)(16 * j));
    }
    memcpy(out, result, sizeof result);
#else
    typedef int8_t whole __attribute__((vector_size(LANES)));
    whole in, from;
    memcpy(&in, values, sizeof in);
    memcpy(&from, origin, sizeof from);
    in = SHUFFLE(in, from);
    memcpy(out, &in, sizeof in);
#endif
}

static inline int32_t least(const int32_t *values) {
    int32_t result = INT32_MAX;
    EACH(p) result = LESSER(result, values[p]);
    return result;
}

static inline int32_t least_metric(const lanes *w) {
    uint16_t result = FK_NO_PATH;
    EACH(p) result = LESSER(result, (uint16_t)w->metric[p]);
    return result;
}

// The work area begins on a cache line. The pointer that calloc() gave is kept just before it.
lanes *lanes_new(void) {
    char *memory = calloc(1, sizeof(lanes) + 2 * CACHE_LINE);
    if (!memory) return NULL;
    char *aligned = memory + 2 * CACHE_LINE - (uintptr_t)memory % CACHE_LINE;
    memcpy(aligned - sizeof memory, &memory, sizeof memory);
    return (lanes *)(void *)aligned;
}

void lanes_free(lanes *work) {
    char *memory;
    memcpy(&memory, (char *)work - sizeof memory, sizeof memory);
    free(memory);
}

static void transform(row *bits, size_t size) {
    for (size_t half = 1; half < size; half *= 2) {
        for (size_t i = half; i < size; i = (i + 1) | half)
            EACH(p) bits[i - half][p] ^= bits[i][p];
    }
}

static void frozen_node(lanes *w, size_t start, size_t size, int scored) {
    row *x = w->sums + start;
    const int32_t feedback = (int32_t)w->feedback;
    for (size_t i = 0; i < size; i++) {
        const int32_t v = w->bits[start + i] >> w->level;
        EACH(p) {
            const int32_t u = -((w->convolution[p] ^ v) & 1);
            w->convolution[p] = w->convolution[p] >> 1 ^ (u & feedback);
            x[i][p] = (int8_t)u;
        }
    }
    transform(x, size);
    for (size_t i = 0; scored && i < size; i++) {
        EACH(p) {
            // x is 0 or -1, so this is the LLR for a 1 and its negative for a 0: positive where the two disagree.
            const int8_t against = (int8_t)(x[i][p] - (w->llrs[size + i][p] ^ x[i][p]));
            const uint16_t before = (uint16_t)w->metric[p], sum = (uint16_t)(before + GREATER(against, 0));
            const uint16_t capped = LESSER(sum, FK_METRIC_LIMIT);
            w->metric[p] = (int16_t)GREATER(capped, before); // an empty lane keeps FK_NO_PATH
        }
    }
}

// One position of the board's try_flips(). Lane numbers ride in the low six bits of each metric, so that one reduction
// finds both and breaks ties as the board does. Returns the worst metric that is left.
static int32_t split_paths(lanes *w, row parent, row bit, const uint16_t *twin_metric, int32_t limit) {
    int32_t twins[LANES], worst_first[LANES];
    const int32_t list = (int32_t)w->list;
    int32_t best = INT32_MAX, worst = INT32_MAX;
    EACH(p) {
        twins[p] = twin_metric[p] << LANE_BITS | p;
        worst_first[p] = p < list ? p - (w->metric[p] << LANE_BITS) : GONE;
        best = LESSER(best, twins[p]);
        worst = LESSER(worst, worst_first[p]);
    }
    while (best >> LANE_BITS < -(worst >> LANE_BITS) && best >> LANE_BITS < limit) {
        const int32_t twin = best, slot = worst & LANE_MASK;
        parent[slot] = (int8_t)(twin & LANE_MASK);
        w->metric[slot] = (int16_t)(twin >> LANE_BITS);
        w->active += w->active < w->list;
        best = worst = INT32_MAX;
        EACH(p) {
            twins[p] = ((p == slot) | (twins[p] == twin)) ? GONE : twins[p];
            worst_first[p] = p == slot ? slot - (twin & ~LANE_MASK) : worst_first[p];
            best = LESSER(best, twins[p]);
            worst = LESSER(worst, worst_first[p]);
        }
    }
    permute(bit, bit, parent);
    EACH(p) bit[p] ^= (int8_t) - (parent[p] != identity[p]);
    return -(worst >> LANE_BITS);
}

static int key_node(lanes *w, row origin, size_t start, size_t size) {
    row *x = w->sums + start, *parents = w->scratch;
    int forked = 0;
    const int32_t limit = least_metric(w) + w->margin;
    memcpy(origin, identity, LANES);
    for (size_t i = 0; i < size; i++) {
        uint16_t twins[LANES], best = FK_NO_PATH;
        row llr;
        permute(llr, w->llrs[size + i], origin);
        EACH(p) {
            const uint16_t metric = (uint16_t)w->metric[p], sum = (uint16_t)(metric + (uint8_t)abs(llr[p]));
            const uint16_t capped = LESSER(sum, FK_METRIC_LIMIT);
            twins[p] = GREATER(capped, metric);
            best = LESSER(best, twins[p]);
            x[i][p] = (int8_t) - (llr[p] < 0);
        }
        memcpy(parents[i], identity, LANES);
        if (best >= w->worst || best >= limit) continue;
        w->worst = split_paths(w, parents[i], x[i], twins, limit);
        permute(origin, origin, parents[i]);
        forked = 1;
    }
    if (forked && size > 1) {
        int8_t *back = parents[size - 1];
        for (size_t i = size - 1; i--;) {
            permute(x[i], x[i], back);
            permute(back, parents[i], back);
        }
    }
    if (start + size == w->length || !w->feedback) return forked;
    if (forked) {
        int32_t before[LANES];
        memcpy(before, w->convolution, sizeof before);
#if LANES == 16 && !defined(__clang__)
        typedef int32_t wide __attribute__((vector_size(4 * LANES)));
        wide values, from;
        EACH(p) w->convolution[p] = origin[p];
        memcpy(&values, before, sizeof values);
        memcpy(&from, w->convolution, sizeof from);
        values = SHUFFLE(values, from);
        memcpy(w->convolution, &values, sizeof values);
#else
        EACH(p) w->convolution[p] = before[(int32_t)origin[p]];
#endif
    }
    const int32_t feedback = (int32_t)w->feedback;
    for (size_t i = 0; i < size; i++) memcpy(w->scratch[i], x[i], LANES);
    transform(w->scratch, size);
    for (size_t i = size > FK_MAX_TAPS ? size - FK_MAX_TAPS : 0; i < size;
         i++) { // earlier bits leave the register anyway
        EACH(p) w->convolution[p] = w->convolution[p] >> 1 ^ (w->scratch[i][p] & feedback);
    }
    return forked;
}

// Returns whether any path moved, and if so where each lane's path was on entry.
static int decode_node(lanes *w, row origin, size_t start, size_t size) {
    const size_t keys = (size_t)(w->keys_before[start + size] - w->keys_before[start]), half = size / 2;
    if (keys == size) return key_node(w, origin, start, size);
    if (!keys) {
        frozen_node(w, start, size, w->active > 1);
        w->worst = FK_NO_PATH; // not known; the next fork finds it
        return 0;
    }
    row *upper = w->llrs + size, *lower = upper + half, *out = w->llrs + half, *x = w->sums + start, right;
    for (size_t i = 0; i < half; i++) {
        EACH(p) { // f: sign(a) sign(b) min(|a|, |b|), which equals max(min(a, b), -max(a, b))
            const int8_t low = LESSER(upper[i][p], lower[i][p]), high = (int8_t)-GREATER(upper[i][p], lower[i][p]);
            out[i][p] = GREATER(low, high);
        }
    }
    const int left_moved = decode_node(w, origin, start, half);
    for (size_t i = 0; i < half; i++) {
        if (left_moved) {
            permute(upper[i], upper[i], origin);
            permute(lower[i], lower[i], origin);
        }
        EACH(p) { // g: clamp(b + (x ? -a : a)), worked so that it never leaves eight bits
            const int8_t b = lower[i][p], above = GREATER(b, 0), below = LESSER(b, 0);
            const int8_t ceiling = (int8_t)(FK_LLR_LIMIT - above), floor = (int8_t)(-FK_LLR_LIMIT - below);
            const int8_t a = (int8_t)((upper[i][p] ^ x[i][p]) - x[i][p]), capped = LESSER(a, ceiling);
            out[i][p] = (int8_t)(b + GREATER(capped, floor));
        }
    }
    const int right_moved = decode_node(w, right, start + half, half);
    for (size_t i = 0; i < half; i++) {
        if (right_moved) permute(x[i], x[i], right);
        EACH(p) x[i][p] ^= x[half + i][p];
    }
    if (right_moved) permute(origin, left_moved ? origin : identity, right);
    return left_moved | right_moved;
}

static void count_keys(lanes *w, const uint8_t *ranks, unsigned rung) {
    for (unsigned i = 0, keys = 0; i < w->length; i++) w->keys_before[i + 1] = (uint16_t)(keys += ranks[i] <= rung);
}

static void set_metrics(lanes *w, const int32_t *costs) {
    int32_t cheapest = INT32_MAX;
    for (unsigned p = 0; p < w->active; p++) cheapest = LESSER(cheapest, costs[p]);
    const int32_t active = (int32_t)w->active;
    EACH(p)
        w->metric[p] =
            (int16_t)(p < active ? LESSER((costs[p] - cheapest) >> FK_COST_SHIFT, FK_METRIC_LIMIT) : FK_NO_PATH);
    w->worst = FK_NO_PATH;
}

// The lookups run ahead of their use: a vector load just after scalar stores would stall.
static void score_level(lanes *w, const int32_t *costs, const uint16_t *bins) {
    const size_t length = w->length, active = w->active;
    int32_t total[LANES] = {0};
    for (size_t i = 0; i < length; i++) {
        const int32_t *by_prefix = costs + 256 * bins[i] + (1 << w->level);
        for (size_t p = 0; p < active; p++) w->found[i][p] = by_prefix[(uint8_t)w->labels[i][p]];
    }
    for (size_t i = 0; i < length; i++) {
        EACH(p) {
            total[p] += w->found[i][p] >> FK_COST_AT;
            w->llrs[length + i][p] = (int8_t)((w->found[i][p] & 255) - 128);
        }
    }
    set_metrics(w, total);
}

static unsigned best_lane(const lanes *w) {
    int32_t keys[LANES];
    EACH(p) keys[p] = w->metric[p] << LANE_BITS | p;
    return (unsigned)least(keys) & LANE_MASK;
}

// Lists the lanes that go on to the next level, and returns whether any does not.
static int prune(lanes *w, row kept, int staged) {
    const unsigned best = best_lane(w), before = w->active;
    memset(kept, 0, LANES);
    w->active = 0;
    for (unsigned p = 0; p < before; p++) {
        kept[w->active] = (int8_t)p;
        w->active += staged ? p == best : w->metric[p] < w->metric[best] + w->margin;
    }
    return w->active < before;
}

void lanes_decode(lanes *w, const fk_table *table, const int32_t *costs, const uint16_t *bins, const uint8_t *bits,
                  unsigned rung) {
    const size_t length = w->length = table->length;
    w->bits = bits;
    w->feedback = table->polynomial >> 1;
    w->list = table->list;
    w->margin = FK_METRIC_UNIT * table->margin;
    w->active = 1;
    memset(w->labels, 0, length * sizeof(row));
    for (w->level = 0; w->level < table->levels; w->level++) {
        const int last = w->level + 1 == table->levels;
        const int8_t level_bit = (int8_t)(1 << w->level);
        int moved = 0, pruned = 0;
        row origin, kept;
        count_keys(w, table->ranks + w->level * length, rung);
        memset(w->convolution, 0, sizeof w->convolution);
        if (!last && !w->keys_before[length]) {
            frozen_node(w, 0, length, 0);
        } else {
            score_level(w, costs, bins);
            moved = decode_node(w, origin, 0, length);
            if (!last) pruned = prune(w, kept, table->staged);
        }
        for (size_t i = 0; i < length; i++) {
            if (moved) permute(w->labels[i], w->labels[i], origin);
            EACH(p) w->labels[i][p] |= w->sums[i][p] & level_bit;
            if (pruned) permute(w->labels[i], w->labels[i], kept);
        }
    }
}

int lanes_take_candidate(uint8_t *labels, lanes *w) {
    const unsigned best = best_lane(w), length = w->length;
    const int metric = w->metric[best];
    if (metric == FK_NO_PATH) return -1;
    w->metric[best] = FK_NO_PATH;
    for (unsigned i = 0; i < length; i++) labels[i] = (uint8_t)w->labels[i][best];
    return metric;
}

void lanes_decode_words(uint8_t *words, lanes *w, const int8_t *llrs, const uint8_t *bits, const uint8_t *ranks,
                        unsigned stages, uint32_t polynomial, unsigned list, size_t frames) {
    const int32_t no_cost[LANES] = {0};
    const size_t length = w->length = 1u << stages;
    w->feedback = polynomial >> 1;
    w->list = list;
    w->margin = FK_METRIC_LIMIT;
    w->level = 0;
    count_keys(w, ranks, 0);
    for (size_t at = 0; at < frames * length; at += length) {
        row origin;
        w->bits = bits + at;
        w->active = 1;
        memset(w->convolution, 0, sizeof w->convolution);
        set_metrics(w, no_cost);
        for (size_t i = 0; i < length; i++) memset(w->llrs[length + i], llrs[at + i], LANES);
        decode_node(w, origin, 0, length);
        const unsigned best = best_lane(w);
        for (size_t i = 0; i < length; i++) words[at + i] = w->sums[i][best] & 1;
    }
}
