// The multistage list decoder: min-sum, with shortcuts for subtrees that are all frozen or all key.
//
// A word holds four LLRs, the first in its low byte, each as a sign bit over a 7-bit magnitude; a zero may have either
// sign. A node of one or two LLRs has a word to itself, and the bytes beyond them mean nothing.
#include "fk_internal.h"

#if FK_DECODER

#define SIGNS 0x80808080u

typedef struct {
    fk_decoder *decoder;
    fk_path *first, *end; // the active paths
    const uint8_t *ranks, *bits;
    uint32_t feedback;
    int32_t margin; // a path this far behind the best is not started, nor carried to the next level
    unsigned level, rung, list, length, last_frozen;
    unsigned start, stage, size, offset; // of the node at hand; its LLRs begin at word `offset`
} walk;

enum node_kind { FROZEN, KEY, MIXED };

static enum node_kind enter_node(walk *w, unsigned stage) {
    const uint8_t *rank = w->ranks + w->start;
    const unsigned rung = w->rung;
    unsigned size = w->size = 1u << stage;
    w->stage = stage;
    w->offset = stage < 2 ? stage : size / 4 + 1;
    if (*rank <= rung) {
        while (--size)
            if (rank[size] > rung) return MIXED;
        return KEY;
    }
    while (--size)
        if (rank[size] <= rung) return MIXED;
    return FROZEN;
}

static inline const uint32_t *llrs_of(const walk *w, const fk_path *path) {
    return w->decoder->llrs[path->source[w->stage]] + w->offset;
}

// Compilers assign a large struct through memcpy, which a bare build does not have.
static inline void copy_path(fk_path *to, const fk_path *from) {
    if (sizeof *to > 32) fk_copy(to, from, sizeof *to);
    else *to = *from;
}

// From the low four bits to the low bit of each byte.
static inline uint32_t spread(uint32_t bits) { return (bits & 15) * 0x00204081 & 0x01010101; }

// 0x7f in each byte whose sign bit is set.
static inline uint32_t widen(uint32_t signs) { return signs - (signs >> 7); }

// The min-sum f: the product of the signs and the lesser magnitude.
FK_HOT static uint32_t check_node(uint32_t a, uint32_t b) {
    const uint32_t b_is_less = widen(((a | SIGNS) - (b & ~SIGNS)) & SIGNS);
    return a ^ (b & SIGNS) ^ ((a ^ b) & b_is_less);
}

// g, saturating: the larger magnitude and its sign, plus or minus the lesser.
FK_HOT static uint32_t variable_node(uint32_t a, uint32_t b, uint32_t sums) {
    a ^= spread(sums) << 7;
    const uint32_t a_is_more = ((a | SIGNS) - (b & ~SIGNS)) & SIGNS, difference = a ^ b;
    const uint32_t larger = b ^ (difference & (a_is_more | widen(a_is_more)));
    const uint32_t lesser = (larger ^ difference) & ~SIGNS;
    const uint32_t sum = (larger & ~SIGNS) + lesser - 2 * (lesser & widen(difference & SIGNS));
    return larger ^ ((larger ^ (sum | widen(sum & SIGNS))) & ~SIGNS);
}

// One path's LLRs for the node, from its parent's. `sums` is NULL for a left child.
FK_HOT static void update_path(uint32_t *out, const uint32_t *in, const uint32_t *sums, const walk *w) {
    unsigned at = w->start - w->size;
    do {
        const uint32_t a = *in, b = w->size < 4 ? a >> 8 * w->size : in[w->size / 4];
        *out++ = sums ? variable_node(a, b, sums[at >> 5] >> (at & 31)) : check_node(a, b);
        in++;
        FK_SETTLE(in);
    } while ((int)((at += 4) - w->start) < 0);
}

static void update_llrs(const walk *w) {
    uint32_t *const first = w->decoder->llrs[0] + w->offset, *const parents = first + (w->size + 3) / 4;
    fk_path *path = w->first;
    unsigned p = 0;
    do {
        uint8_t *source = path->source + w->stage;
        source[0] = (uint8_t)p;
        update_path(first + FK_LLR_WORDS * p++, parents + FK_LLR_WORDS * source[1],
                    w->start & w->size ? path->sums : NULL, w);
    } while (++path != w->end);
}

// The polar transform of a node whose bits start at words[0] bit 0. It is its own inverse.
FK_HOT static void transform(uint32_t *words, unsigned size) {
    static const uint32_t masks[5] = {0x55555555, 0x33333333, 0x0f0f0f0f, 0x00ff00ff, 0x0000ffff};
    for (unsigned i = 0; 32 * i < size; i++) {
        const uint32_t *mask = masks;
        uint32_t word = words[i];
        for (unsigned half = 1; half < size && half < 32; half *= 2) word ^= word >> half & *mask++;
        words[i] = word;
        for (unsigned half = 1; i & half; half *= 2) { // a run of words is complete
            for (unsigned j = i + 1 - half; j <= i; j++) words[j - half] ^= words[j];
        }
    }
}

// Runs up to 32 frozen v bits through the inverse convolution, and returns their u bits.
FK_HOT static uint32_t deconvolve(uint32_t *state, const walk *w, const uint8_t *v, unsigned size) {
    const uint32_t level = w->level, feedback = w->feedback;
    uint32_t convolution = *state, u = 0;
    const uint8_t *end = v + size;
    do {
        const uint32_t bit = ((uint32_t)*v++ >> level ^ convolution) << 31;
        convolution >>= 1;
        u >>= 1;
        if (bit) convolution ^= feedback, u |= bit;
    } while (v != end);
    *state = convolution;
    return u >> (32 - size);
}

// What it costs to take these bits against up to 32 LLRs.
FK_HOT static uint32_t penalty(const uint32_t *llrs, uint32_t bits, unsigned size) {
    uint32_t pairs = 0;
    for (int left = (int)size; left > 0; left -= 4, bits >>= 4) {
        uint32_t against = *llrs & widen((*llrs ^ spread(bits) << 7) & SIGNS);
        if (left < 4) against <<= 32 - 8 * left;
        pairs += (against & 0x00ff00ff) + (against >> 8 & 0x00ff00ff);
        llrs++;
    }
    return (pairs + (pairs << 16)) >> 16;
}

// The frozen v bits and each path's past fix the node's u bits, and so its partial sums.
FK_HOT static void frozen_node(const walk *w, int scored) {
    const unsigned start = w->start, size = w->size, chunk = size < 32 ? size : 32;
    for (fk_path *path = w->first; path != w->end; path++) {
        uint32_t words[FK_WORDS], metric = path->metric;
        unsigned i = 0;
        do words[i >> 5] = deconvolve(&path->convolution, w, w->bits + start + i, chunk);
        while ((i += 32) < size);
        if (size > 1) transform(words, size);
        do {
            i -= 32;
            path->sums[(start + i) >> 5] |= words[i >> 5] << (start & 31);
            if (scored) metric += penalty(llrs_of(w, path) + i / 4, words[i >> 5], chunk);
        } while (i);
        path->metric = (uint16_t)(metric < FK_METRIC_LIMIT ? metric : FK_METRIC_LIMIT);
    }
}

// Keeps the best `list` of the paths and their twins that differ at `position`: while the best twin beats the worst
// path, it takes that one's place. Ties go to the lower slot. Returns the worst metric that is left.
FK_HOT static int32_t split_paths(walk *w, unsigned position, int32_t limit) {
    for (;;) {
        fk_path *best = NULL, *worst = NULL, *path = w->end;
        int32_t best_metric = FK_NO_PATH, worst_metric = 0;
        do {
            path--;
            if (path->twin <= best_metric) best_metric = (best = path)->twin;
            if (path->metric >= worst_metric) worst_metric = (worst = path)->metric;
        } while (path != w->first);
        if (w->end != path + w->list) worst = w->end, worst_metric = limit;
        worst_metric = fk_min(worst_metric, limit);
        if (best_metric >= worst_metric) return worst_metric;
        if (worst == w->end) w->end++;
        best->twin = FK_NO_PATH;
        copy_path(worst, best);
        worst->metric = (uint16_t)best_metric;
        worst->sums[position >> 5] ^= 1u << (position & 31);
    }
}

// Sets the path's partial sums to the signs of the node's LLRs.
FK_HOT static void decide(fk_path *path, const walk *w) {
    const uint32_t *llrs = llrs_of(w, path), keep = w->size < 4 ? 2 * w->size - 1 : 15;
    for (unsigned at = w->start; at < w->start + w->size; at += 4, llrs++) {
        const uint32_t negative = ((*llrs & ~SIGNS) + ~SIGNS) & *llrs & SIGNS;
        path->sums[at >> 5] |= (negative * 0x00204081 >> 28 & keep) << (at & 31);
    }
}

static fk_path *best_path(fk_path *best, const fk_path *end) {
    for (fk_path *path = best; path != end; path++) {
        if (path->metric < best->metric) best = path;
    }
    return best;
}

FK_HOT static void try_flips(walk *w) {
    const int32_t limit = best_path(w->first, w->end)->metric + w->margin;
    int32_t worst = limit;
    for (unsigned i = 0; i < w->size; i++) {
        int32_t best = FK_NO_PATH;
        for (fk_path *path = w->first; path != w->end; path++) {
            const int32_t twin = path->metric + (int32_t)(llrs_of(w, path)[i / 4] >> 8 * (i & 3) & 127);
            best = fk_min(best, path->twin = (uint16_t)fk_min(twin, FK_METRIC_LIMIT));
        }
        if (best < worst) worst = split_paths(w, w->start + i, limit);
    }
}

// Any word is allowed here: take the hard decisions, then try the other value at each position.
FK_HOT static void key_node(walk *w) {
    const unsigned start = w->start, size = w->size;
    for (fk_path *path = w->first; path != w->end; path++) decide(path, w);
    if (w->list > 1) try_flips(w);
    for (fk_path *path = w->first; path != w->end && start < w->last_frozen; path++) {
        uint32_t words[FK_WORDS], convolution = path->convolution;
        for (unsigned i = 0; i < size; i += 32) words[i >> 5] = path->sums[(start + i) >> 5] >> (start & 31);
        if (size > 1) transform(words, size);
        // Only the last word matters: earlier bits have left the register by its end.
        uint32_t u = words[(size - 1) >> 5];
        for (unsigned i = size < 32 ? size : 32; i--; u >>= 1) convolution = convolution >> 1 ^ (u & 1) * w->feedback;
        path->convolution = convolution;
    }
}

FK_HOT static void combine(const walk *w, unsigned half) {
    const uint32_t mask = ((1u << (half & 31)) - 1) << (w->start & 31);
    for (fk_path *path = w->first; path != w->end; path++) {
        uint32_t *sums = path->sums + (w->start >> 5);
        if (mask) *sums ^= *sums >> half & mask;
        else
            for (unsigned i = 0; i < half >> 5; i++) sums[i] ^= sums[i + (half >> 5)];
    }
}

// Visits the leaves of the pruned tree in order. A loop rather than recursion keeps the stack small and bounded.
static void decode_level(walk *w, unsigned stages) {
    for (unsigned stage = stages;;) {
        const enum node_kind kind = enter_node(w, stage);
        // A lone path has no rival, so a frozen node needs neither its LLRs nor its penalty.
        const int scored = kind != FROZEN || w->end != w->first + 1;
        if (scored && stage < stages) update_llrs(w);
        if (kind == MIXED) {
            stage--;
            continue;
        }
        if (kind == KEY) key_node(w);
        else frozen_node(w, scored);
        for (; w->start >> stage & 1; stage++) {
            w->start -= 1u << stage;
            combine(w, 1u << stage);
        }
        if (stage == stages) return;
        w->start += 1u << stage;
    }
}

// One sample's LLR for each path, shifted in from the top of its word. Paths mostly agree on a sample's lower levels,
// and then share the work.
FK_HOT static void score_sample(const walk *w, fk_demapper *demapper, unsigned i) {
    const uint32_t *labels = w->decoder->labels[i >> 2];
    uint32_t *out = w->decoder->llrs[0] + w->offset + (i >> 2);
    uint32_t known[2 * FK_MAX_LIST], *unused = known; // a prefix, then its result
    fk_path *path = w->first;
    demapper->y = w->decoder->samples[i];
    demapper->cell = w->decoder->cells[i];
    do {
        const uint32_t prefix = (uint8_t)(*labels++ >> 8 * (i & 3));
        uint32_t *same = known;
        for (*unused = prefix; *same != prefix;) same += 2;
        if (same == unused) {
            unused += 2;
            same[1] = fk_demap(demapper, (int32_t)prefix);
        }
        path->convolution += same[1] >> 8; // free until the level starts; sums of costs stay below 2^26
        *out = *out >> 8 | same[1] << 24;
        out += FK_LLR_WORDS;
    } while (++path != w->end);
}

// Each path gets LLRs for its own lower levels, and a new metric: the cost of its best guess at every sample.
static void score_level(const walk *w, fk_demapper *demapper) {
    uint32_t least = UINT32_MAX;
    for (unsigned i = 0; i < w->length; i++) score_sample(w, demapper, i);
    for (fk_path *path = w->first; path != w->end; path++)
        least = path->convolution < least ? path->convolution : least;
    for (fk_path *path = w->first; path != w->end; path++) {
        path->metric = (uint16_t)fk_min((int32_t)(path->convolution - least) >> FK_COST_SHIFT, FK_METRIC_LIMIT);
        path->convolution = 0;
    }
}

// The paths that go on to the next level move up, in order. The staged decoder keeps the best alone.
static void prune(walk *w, int staged) {
    const fk_path *best = best_path(w->first, w->end);
    const int32_t limit = best->metric + w->margin;
    fk_path *kept = w->first;
    for (const fk_path *path = kept; path != w->end; path++) {
        if (staged ? path == best : path->metric < limit) copy_path(kept++, path);
    }
    w->end = kept;
}

FK_HOT static void extend_labels(const walk *w) {
    for (unsigned i = 0; i < w->length; i += 4) {
        uint32_t *labels = w->decoder->labels[i >> 2], extended[FK_MAX_LIST], *out = extended;
        const fk_path *path = w->first;
        do *out++ = labels[path->origin] | spread(path->sums[i >> 5] >> (i & 31)) << w->level;
        while (++path != w->end);
        for (const uint32_t *in = extended; in != out;) *labels++ = *in++;
    }
}

void fk_decoder_load(fk_decoder *decoder, const fk_table *table, const int16_t *samples) {
    for (unsigned i = 0; i < table->length; i++) {
        decoder->samples[i] = (int16_t)((samples[i] & -(1 << FK_BIN_SHIFT)) + (1 << (FK_BIN_SHIFT - 1)));
    }
    fk_label_block(decoder->cells, table, decoder->samples);
}

void fk_decode(fk_decoder *decoder, const fk_table *table, const uint8_t *bits, unsigned rung, unsigned channel,
               int rough) {
    walk w;
    w.decoder = decoder;
    w.first = decoder->paths;
    w.end = w.first + 1;
    w.ranks = table->ranks;
    w.bits = bits;
    w.feedback = table->polynomial >> 1;
    w.margin = 8 * table->margin;
    w.rung = rung;
    w.list = rough ? 1 : table->list;
    w.length = table->length;
    for (unsigned i = 0; i < w.length / 4; i++) decoder->labels[i][0] = 0;
    for (w.level = 0; w.level < table->levels; w.level++, w.ranks += w.length) {
        const int last = w.level + 1 == table->levels;
        uint8_t p = 0;
        for (fk_path *path = w.first; path != w.end; path++) {
            fk_wipe(path, sizeof *path);
            path->origin = path->source[table->stages] = p++;
        }
        for (w.last_frozen = w.length - 1; w.last_frozen && w.ranks[w.last_frozen] <= rung;) w.last_frozen--;
        w.start = 0;
        if (enter_node(&w, table->stages) == FROZEN && !last) {
            frozen_node(&w, 0);
        } else {
            fk_demapper demapper;
            fk_demapper_init(&demapper, table, channel, w.level, rough);
            if (rough) fk_demap_roughly(decoder->llrs[0] + w.offset, &demapper, decoder, w.length);
            else score_level(&w, &demapper);
            decode_level(&w, table->stages);
        }
        if (!last) prune(&w, table->staged);
        extend_labels(&w);
    }
    decoder->end = w.end;
}

int fk_take_candidate(uint8_t *labels, fk_decoder *decoder, const fk_table *table) {
    fk_path *best = best_path(decoder->paths, decoder->end);
    const int metric = best->metric;
    if (metric == FK_NO_PATH) return -1;
    best->metric = FK_NO_PATH;
    for (unsigned i = 0; i < table->length; i += 4)
        fk_store32(labels + i, decoder->labels[i >> 2][best - decoder->paths]);
    return metric;
}

#endif
