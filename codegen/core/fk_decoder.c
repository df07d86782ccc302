// The multistage list decoder: min-sum, with shortcuts for subtrees that are all frozen or all key.
#include "fk_internal.h"

#if FK_DECODER

typedef struct {
    fk_decoder *decoder;
    const uint8_t *ranks, *bits;
    uint32_t feedback;
    unsigned level, rung, list, length;
} walk;

enum node_kind { FROZEN, KEY, MIXED };

static enum node_kind classify(const walk *w, unsigned start, unsigned size) {
    const uint8_t *rank = w->ranks + start;
    const int key = rank[0] <= w->rung;
    while (--size) {
        if ((rank[size] <= w->rung) != key) return MIXED;
    }
    return key ? KEY : FROZEN;
}

static inline int8_t *llrs_of(fk_decoder *decoder, const fk_path *path, unsigned stage) {
    return decoder->llrs[path->source[stage]] + (1u << stage);
}

// The polar transform of a node whose bits start at words[0] bit 0. It is its own inverse.
static void transform(uint32_t *words, unsigned size) {
    static const uint32_t masks[5] = {0x55555555, 0x33333333, 0x0f0f0f0f, 0x00ff00ff, 0x0000ffff};
    const unsigned count = (size + 31) >> 5;
    for (unsigned i = 0; i < count; i++) {
        for (unsigned step = 0; step < 5 && 1u << step < size; step++) words[i] ^= words[i] >> (1u << step) & masks[step];
    }
    for (unsigned half = 1; half < count; half *= 2) {
        for (unsigned i = half; i < count; i = (i + 1) | half) words[i - half] ^= words[i];
    }
}

// The frozen v bits and each path's past fix the node's u bits, and so its partial sums.
static void frozen_node(const walk *w, unsigned start, unsigned stage, int scored) {
    fk_decoder *decoder = w->decoder;
    const unsigned size = 1u << stage, chunk = size < 32 ? size : 32;
    for (fk_path *path = decoder->paths; path < decoder->paths + decoder->active; path++) {
        uint32_t words[FK_WORDS], convolution = path->convolution;
        const uint8_t *v = w->bits + start;
        for (unsigned word = 0; 32 * word < size; word++) {
            uint32_t u = 0;
            for (unsigned i = 0; i < chunk; i++) {
                const uint32_t bit = ((uint32_t)*v++ >> w->level ^ convolution) & 1;
                convolution = convolution >> 1 ^ bit * w->feedback;
                u |= bit << i;
            }
            words[word] = u;
        }
        path->convolution = convolution;
        if (stage) transform(words, size);
        const int8_t *llr = llrs_of(decoder, path, stage);
        int32_t metric = path->metric;
        for (unsigned word = 0; 32 * word < size; word++) {
            uint32_t x = words[word];
            path->sums[(start >> 5) + word] |= x << (start & 31);
            for (unsigned i = 0; scored && i < chunk; i++, x >>= 1, llr++) metric += fk_max(x & 1 ? *llr : -*llr, 0);
        }
        path->metric = (uint16_t)fk_min(metric, FK_METRIC_LIMIT);
    }
}

// Keeps the best `list` of the paths and their twins that differ at `position`: while the best twin beats the
// worst path, it takes that one's place. Ties go to the lower slot.
static void split_paths(const walk *w, uint16_t *twins, unsigned position) {
    fk_decoder *decoder = w->decoder;
    fk_path *paths = decoder->paths;
    const unsigned parents = decoder->active;
    for (;;) {
        unsigned best = 0, worst = decoder->active;
        for (unsigned p = 1; p < parents; p++) {
            if (twins[p] < twins[best]) best = p;
        }
        if (twins[best] == FK_NO_PATH) return;
        if (worst < w->list) {
            decoder->active++;
        } else {
            worst = 0;
            for (unsigned p = 1; p < w->list; p++) {
                if (paths[p].metric > paths[worst].metric) worst = p;
            }
            if (twins[best] >= paths[worst].metric) return;
        }
        paths[worst] = paths[best];
        paths[worst].metric = twins[best];
        paths[worst].sums[position >> 5] ^= 1u << (position & 31);
        twins[best] = twins[worst] = FK_NO_PATH;
    }
}

static int32_t worst_metric(const walk *w) {
    int32_t worst = w->decoder->active < w->list ? FK_NO_PATH : 0;
    for (unsigned p = 0; p < w->decoder->active; p++) worst = fk_max(worst, w->decoder->paths[p].metric);
    return worst;
}

// Any word is allowed here: take the hard decisions, then try the other value at each position.
static void key_node(const walk *w, unsigned start, unsigned stage) {
    fk_decoder *decoder = w->decoder;
    const unsigned size = 1u << stage;
    for (fk_path *path = decoder->paths; path < decoder->paths + decoder->active; path++) {
        const int8_t *llr = llrs_of(decoder, path, stage);
        for (unsigned at = start; at < start + size; at++) path->sums[at >> 5] |= (uint32_t)(*llr++ < 0) << (at & 31);
    }
    int32_t worst = worst_metric(w);
    for (unsigned i = 0; i < size && w->list > 1; i++) {
        uint16_t twins[FK_MAX_LIST];
        int32_t best = FK_NO_PATH;
        for (unsigned p = 0; p < decoder->active; p++) {
            const fk_path *path = &decoder->paths[p];
            const int32_t twin = fk_min(path->metric + fk_abs(llrs_of(decoder, path, stage)[i]), FK_METRIC_LIMIT);
            twins[p] = (uint16_t)twin;
            best = fk_min(best, twin);
        }
        if (best >= worst) continue;
        split_paths(w, twins, start + i);
        worst = worst_metric(w);
    }
    if (start + size == w->length) return; // no frozen bit follows
    for (fk_path *path = decoder->paths; path < decoder->paths + decoder->active; path++) {
        uint32_t words[FK_WORDS], convolution = path->convolution;
        for (unsigned word = 0; 32 * word < size; word++) words[word] = path->sums[(start >> 5) + word] >> (start & 31);
        if (stage) transform(words, size);
        for (unsigned i = 0; i < size; i++) convolution = convolution >> 1 ^ (words[i >> 5] >> (i & 31) & 1) * w->feedback;
        path->convolution = convolution;
    }
}

static void update_left(fk_decoder *decoder, unsigned stage) {
    const unsigned half = 1u << (stage - 1);
    for (unsigned p = 0; p < decoder->active; p++) {
        const int8_t *upper = llrs_of(decoder, &decoder->paths[p], stage), *lower = upper + half;
        int8_t *out = decoder->llrs[p] + half;
        decoder->paths[p].source[stage - 1] = (uint8_t)p;
        for (unsigned i = half; i--;) {
            // sign(a) sign(b) min(|a|, |b|), without the signs
            const int32_t a = upper[i], b = lower[i];
            out[i] = (int8_t)(a > b ? fk_max(b, -a) : fk_max(a, -b));
        }
    }
}

static void update_right(fk_decoder *decoder, unsigned start, unsigned stage) {
    const unsigned half = 1u << (stage - 1), chunk = half < 32 ? half : 32;
    for (unsigned p = 0; p < decoder->active; p++) {
        fk_path *path = &decoder->paths[p];
        const int8_t *in = llrs_of(decoder, path, stage);
        int8_t *out = decoder->llrs[p] + half;
        path->source[stage - 1] = (uint8_t)p;
        for (unsigned at = start; at < start + half; at += 32) {
            uint32_t x = path->sums[at >> 5] >> (at & 31);
            for (const int8_t *end = in + chunk; in < end; in++, x >>= 1) {
                int32_t sum = x & 1 ? in[half] - in[0] : in[half] + in[0];
                if ((uint32_t)(sum + FK_LLR_LIMIT) > 2 * FK_LLR_LIMIT) sum = sum < 0 ? -FK_LLR_LIMIT : FK_LLR_LIMIT;
                *out++ = (int8_t)sum;
            }
        }
    }
}

static void combine(fk_decoder *decoder, unsigned start, unsigned half) {
    for (fk_path *path = decoder->paths; path < decoder->paths + decoder->active; path++) {
        uint32_t *sums = path->sums + (start >> 5);
        if (half < 32) {
            *sums ^= *sums >> half & ((1u << half) - 1) << (start & 31);
        } else {
            for (unsigned i = 0; i < half >> 5; i++) sums[i] ^= sums[i + (half >> 5)];
        }
    }
}

// Visits the leaves of the pruned tree in order. A loop rather than recursion keeps the stack small and bounded.
static void decode_level(const walk *w, unsigned stages) {
    fk_decoder *decoder = w->decoder;
    unsigned start = 0, stage = stages;
    for (;;) {
        const enum node_kind kind = classify(w, start, 1u << stage);
        // A lone path has no rival, so a frozen node needs neither its LLRs nor its penalty.
        const int scored = kind != FROZEN || decoder->active > 1;
        if (scored && stage < stages) {
            if (start >> stage & 1) update_right(decoder, start - (1u << stage), stage + 1);
            else update_left(decoder, stage + 1);
        }
        if (kind == MIXED) {
            stage--;
            continue;
        }
        if (kind == KEY) key_node(w, start, stage);
        else frozen_node(w, start, stage, scored);
        for (; start >> stage & 1; stage++) {
            start -= 1u << stage;
            combine(decoder, start, 1u << stage);
        }
        if (stage == stages) return;
        start += 1u << stage;
    }
}

// Each path gets LLRs for its own lower levels, and a new metric: the cost of its best guess at every sample.
static void score_level(fk_decoder *decoder, const fk_table *table, unsigned channel, unsigned level) {
    const unsigned active = decoder->active, length = table->length;
    int32_t costs[FK_MAX_LIST], results[FK_MAX_LIST], least = INT32_MAX; // costs < 2^26
    fk_demapper demapper;
    fk_demapper_init(&demapper, table, channel, level);
    for (unsigned p = 0; p < active; p++) costs[p] = 0;
    for (unsigned i = 0; i < length; i++) {
        const uint8_t *prefixes = decoder->labels[i];
        for (unsigned p = 0; p < active; p++) {
            unsigned same = 0;
            while (prefixes[same] != prefixes[p]) same++;
            const int32_t result =
                same < p ? results[same] : fk_demap(&demapper, decoder->samples[i], decoder->cells[i], prefixes[p]);
            results[p] = result;
            costs[p] += result >> 8;
            decoder->llrs[p][length + i] = (int8_t)((result & 255) - 128);
        }
    }
    for (unsigned p = 0; p < active; p++) least = fk_min(least, costs[p]);
    for (unsigned p = 0; p < active; p++) {
        decoder->paths[p].metric = (uint16_t)fk_min((costs[p] - least) >> FK_COST_SHIFT, FK_METRIC_LIMIT);
    }
}

static void extend_labels(fk_decoder *decoder, unsigned length, unsigned level) {
    const unsigned active = decoder->active;
    for (unsigned i = 0; i < length; i++) {
        uint8_t *labels = decoder->labels[i], before[FK_MAX_LIST];
        if (active == 1) {
            labels[0] = (uint8_t)(labels[decoder->paths->origin] | (decoder->paths->sums[i >> 5] >> (i & 31) & 1) << level);
            continue;
        }
        for (unsigned p = 0; p < active; p++) before[p] = labels[p];
        for (unsigned p = 0; p < active; p++) {
            const fk_path *path = &decoder->paths[p];
            labels[p] = (uint8_t)(before[path->origin] | (path->sums[i >> 5] >> (i & 31) & 1) << level);
        }
    }
}

static unsigned best_path(const fk_decoder *decoder) {
    unsigned best = 0;
    for (unsigned p = 1; p < decoder->active; p++) {
        if (decoder->paths[p].metric < decoder->paths[best].metric) best = p;
    }
    return best;
}

void fk_decoder_load(fk_decoder *decoder, const fk_table *table, const int16_t *samples) {
    for (unsigned i = 0; i < table->length; i++) {
        const int32_t bin = (samples[i] + 32768) >> FK_BIN_SHIFT;
        decoder->samples[i] = (int16_t)((bin << FK_BIN_SHIFT) + (1 << (FK_BIN_SHIFT - 1)) - 32768);
        decoder->cells[i] = (uint8_t)fk_quantize(table, decoder->samples[i]);
    }
    fk_reverse_order(decoder->cells, decoder->samples, table->length);
}

void fk_decode(fk_decoder *decoder, const fk_table *table, const uint8_t *bits, unsigned rung, unsigned channel,
               unsigned list) {
    walk w = {decoder, table->ranks, bits, table->polynomial >> 1, 0, rung, list, table->length};
    decoder->active = 1;
    for (unsigned i = 0; i < w.length; i++) decoder->labels[i][0] = 0;
    for (; w.level < table->levels; w.level++, w.ranks += w.length) {
        const int last = w.level + 1 == table->levels;
        fk_wipe(decoder->paths, decoder->active * sizeof *decoder->paths);
        for (unsigned p = 0; p < decoder->active; p++) {
            decoder->paths[p].origin = decoder->paths[p].source[table->stages] = (uint8_t)p;
        }
        if (!last && classify(&w, 0, w.length) == FROZEN) {
            frozen_node(&w, 0, table->stages, 0);
        } else {
            score_level(decoder, table, channel, w.level);
            decode_level(&w, table->stages);
        }
        if (table->staged && !last) {
            const unsigned best = best_path(decoder);
            if (best) decoder->paths[0] = decoder->paths[best];
            decoder->active = 1;
        }
        extend_labels(decoder, w.length, w.level);
    }
}

int fk_take_candidate(uint8_t *labels, fk_decoder *decoder, const fk_table *table) {
    const unsigned best = best_path(decoder);
    const int metric = decoder->paths[best].metric;
    if (metric == FK_NO_PATH) return -1;
    decoder->paths[best].metric = FK_NO_PATH;
    for (unsigned i = 0; i < table->length; i++) labels[i] = decoder->labels[i][best];
    return metric;
}

#endif
