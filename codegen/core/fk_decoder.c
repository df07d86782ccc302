// The multistage list decoder: min-sum, with shortcuts for subtrees that are all frozen or all key.
//
// A path keeps its partial sums in its labels, as the bit of the level at hand. When the level ends they are that
// level's labels. Paths share LLRs until they write their own. An LLR is a byte, with a sign bit over a magnitude; a
// zero may have either sign. Larger nodes are worked four bytes to a word.
#include "fk_internal.h"

#if FK_DECODER

#define SIGNS 0x80808080u
#define LLR_BYTES (FK_MAX_LENGTH / 2 * 4) // of one path, in whole words

typedef struct {
    fk_path *first, *end, *full; // the active paths, and where they would end if the list were full
    fk_path *worst;              // the slot that the next fork takes
    uint8_t *llrs;
    const uint8_t *ranks, *bits;
    uint32_t feedback;
    int32_t margin; // a path this far behind the best is not started, nor carried to the next level
    unsigned level, level_bit, rung, length;
    unsigned start, stage, size; // of the node at hand
    unsigned run_end, is_key;    // the positions from `start` to `run_end` are all key or all frozen
} walk;

static inline uint8_t *labels_of(fk_path *path) { return (uint8_t *)path->labels; }

static inline const uint8_t *llrs_of(const walk *w, const fk_path *path) {
    return w->llrs + LLR_BYTES * path->source[w->stage] + w->size;
}

// Both the LLRs and the labels are arrays of words, and nodes of four or more begin on one.
static inline uint32_t *word_at(const uint8_t *bytes) { return (uint32_t *)(uintptr_t)bytes; }

// 0x7f in each byte whose sign bit is set.
static inline uint32_t widen(uint32_t signs) { return signs - (signs >> 7); }

// The min-sum f: the product of the signs and the lesser magnitude.
FK_HOT static uint32_t check_node(uint32_t a, uint32_t b) {
    const uint32_t sign = b & SIGNS, b_is_less = widen(((a | SIGNS) - (b ^ sign)) & SIGNS);
    return a ^ sign ^ ((a ^ b) & b_is_less);
}

// g, saturating. Magnitudes of opposite signs subtract in ones' complement, and a carry there means that b is larger.
FK_HOT static uint32_t variable_node(uint32_t a, uint32_t b) {
    const uint32_t opposed = (a ^ b) & SIGNS;
    uint32_t sum = ((a & ~SIGNS) ^ widen(opposed)) + (b & ~SIGNS);
    a &= SIGNS;
    FK_SETTLE(a);
    const uint32_t carry = sum & SIGNS, turned = carry & opposed, overflow = carry ^ turned;
    sum = (sum + (turned >> 7)) ^ widen(opposed ^ turned);
    return (sum | widen(overflow)) ^ overflow ^ a;
}

FK_HOT static void left_child(uint8_t *out, const uint8_t *in, unsigned size) {
    const uint8_t *const end = out + size;
    if (size < 4) {
        do *out++ = (uint8_t)check_node(in[0], in[size]), in++;
        while (out != end);
        return;
    }
    do *word_at(out) = check_node(*word_at(in), *word_at(in + size)), in += 4;
    while ((out += 4) != end);
}

FK_HOT static void right_child(uint8_t *out, const uint8_t *in, const uint8_t *sums, const walk *w) {
    const unsigned size = w->size, shift = 7 - w->level;
    const uint8_t *const end = out + size;
    if (size < 4) {
        do *out++ = (uint8_t)variable_node(in[0] ^ (uint32_t)*sums++ >> w->level << 7, in[size]), in++;
        while (out != end);
        return;
    }
    do {
        *word_at(out) = variable_node(*word_at(in) ^ (*word_at(sums) << shift & SIGNS), *word_at(in + size));
        in += 4, sums += 4;
    } while ((out += 4) != end);
}

// Each path's LLRs for the node, from its parent's.
FK_HOT static void update_llrs(const walk *w) {
    fk_path *path = w->first;
    unsigned p = 0;
    do {
        const unsigned size = w->size;
        uint8_t *source = path->source + w->stage, *out = w->llrs + size;
        const uint8_t *in = out + size + LLR_BYTES * source[1];
        out += LLR_BYTES * p;
        source[0] = (uint8_t)p++;
        if (w->start & size) right_child(out, in, labels_of(path) + w->start - size, w);
        else left_child(out, in, size);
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

// One level's bit of up to 32 bytes, the first lowest.
FK_HOT static uint32_t gather(const uint8_t *bytes, unsigned size, unsigned level) {
    uint32_t word = 0;
    do {
        word = 2 * word + ((uint32_t)bytes[--size] << (31 - level) >> 31);
    } while (size);
    return word;
}

// Runs up to 32 frozen v bits through the path's inverse convolution, and returns their u bits.
FK_HOT static uint32_t deconvolve(fk_path *path, uint32_t v, unsigned size, uint32_t feedback) {
    uint32_t pending = path->convolution ^ v, u = 0, bit = 1;
    do {
        const uint32_t set = pending << 31;
        pending >>= 1;
        if (set) pending ^= feedback, u |= bit;
        bit *= 2;
    } while (--size);
    path->convolution = pending;
    return u;
}

// Sets up to 32 partial sums, and returns what it costs to take them against their LLRs.
FK_HOT static int32_t impose(uint8_t *sums, const uint8_t *llrs, uint32_t bits, const walk *w) {
    const uint8_t *const end = sums + (w->size < 32 ? w->size : 32);
    int32_t penalty = 0;
    do {
        int32_t against = *llrs++;
        if (bits << 31) {
            *sums |= (uint8_t)w->level_bit;
            if (against < 128) penalty += against;
        } else if ((against -= 128) > 0) {
            penalty += against;
        }
        bits >>= 1;
    } while (++sums != end);
    return penalty;
}

// The frozen v bits and each path's past fix the node's u bits, and so its partial sums.
FK_HOT static void frozen_node(const walk *w, int scored) {
    const unsigned size = w->size, chunk = size < 32 ? size : 32;
    uint32_t v[FK_WORDS], words[FK_WORDS];
    for (unsigned i = 0; i < size; i += 32) v[i >> 5] = gather(w->bits + w->start + i, chunk, w->level);
    for (fk_path *path = w->first; path != w->end; path++) {
        int32_t metric = path->metric;
        unsigned i = 0;
        do words[i >> 5] = deconvolve(path, v[i >> 5], chunk, w->feedback);
        while ((i += 32) < size);
        if (size > 1) transform(words, size);
        do {
            i -= 32;
            metric += impose(labels_of(path) + w->start + i, llrs_of(w, path) + i, words[i >> 5], w);
        } while (i);
        if (scored) path->metric = (int16_t)fk_min(metric, FK_METRIC_LIMIT);
    }
}

// Sets the path's partial sums to the signs of the node's LLRs, and returns their least magnitude.
FK_HOT static int32_t decide(uint8_t *sums, const uint8_t *llrs, unsigned size, unsigned level_bit) {
    int32_t weakest = FK_LLR_LIMIT;
    do {
        int32_t llr = llrs[--size];
        if (llr > 128) sums[size] |= (uint8_t)level_bit;
        weakest = fk_min(weakest, llr & 127);
    } while (size);
    return weakest;
}

// Ties go to the lower slot, here and below.
FK_HOT static fk_path *best_path(fk_path *best, const fk_path *end) {
    for (fk_path *path = best; ++path != end;) {
        if (path->metric < best->metric) best = path;
    }
    return best;
}

// Finds the slot for a fork, a free one or the worst path's, and returns the metric that a twin must beat for it.
FK_HOT static int32_t find_slot(walk *w, int32_t limit) {
    fk_path *worst = w->end;
    if (worst == w->full) {
        worst = w->first;
        for (fk_path *path = worst; ++path != w->end;) {
            if (path->metric > worst->metric) worst = path;
        }
        limit = fk_min(limit, worst->metric);
    }
    w->worst = worst;
    return limit;
}

FK_HOT static void copy_path(fk_path *to, const fk_path *from, const walk *w) {
    const uint32_t *in = from->labels;
    uint32_t *out = to->labels, *const end = out + w->length / 4;
    do out[0] = in[0], out[1] = in[1], in += 2;
    while ((out += 2) != end);
    fk_copy(to, from, offsetof(fk_path, labels));
}

// Each position in turn: while the best twin, which differs from its path there, beats the worst path, it replaces it.
FK_HOT static void try_flips(walk *w, int32_t limit) {
    int32_t bar = find_slot(w, limit);
    for (unsigned i = 0; i < w->size; i++) {
        const uint8_t *llrs = w->llrs + w->size + i;
        for (fk_path *path = w->first; path != w->end; path++) {
            const int32_t twin = path->metric + (llrs[LLR_BYTES * path->source[w->stage]] & 127);
            path->twin = (int16_t)fk_min(twin, FK_METRIC_LIMIT);
        }
        for (;; bar = find_slot(w, limit)) {
            fk_path *best = NULL, *slot = w->worst;
            int32_t metric = bar;
            for (fk_path *path = w->first; path != w->end; path++) {
                if (path->twin < metric) metric = (best = path)->twin;
            }
            if (!best) break;
            best->twin = FK_NO_PATH;
            copy_path(slot, best, w);
            slot->metric = (int16_t)metric;
            labels_of(slot)[w->start + i] ^= (uint8_t)w->level_bit;
            if (slot == w->end) w->end++;
        }
    }
}

// Any word is allowed here: take the hard decisions, then try the other value at each position.
FK_HOT static void key_node(walk *w) {
    int32_t nearest = FK_METRIC_LIMIT;
    for (fk_path *path = w->first; path != w->end; path++) {
        const int32_t weakest = decide(labels_of(path) + w->start, llrs_of(w, path), w->size, w->level_bit);
        nearest = fk_min(nearest, path->metric + weakest);
    }
    const int32_t limit = best_path(w->first, w->end)->metric + w->margin;
    if (nearest < find_slot(w, limit)) try_flips(w, limit);
    if (w->run_end == w->length) return; // no frozen bit will need the convolution
    // Earlier u bits leave the register by the node's end, and the last 32 follow from the last 32 sums alone.
    const unsigned size = w->size < 32 ? w->size : 32;
    for (fk_path *path = w->first; path != w->end; path++) {
        uint32_t u = gather(labels_of(path) + w->start + w->size - size, size, w->level);
        uint32_t convolution = path->convolution;
        if (size > 1) transform(&u, size);
        for (unsigned i = size; i--; u >>= 1) convolution = convolution >> 1 ^ (u & 1) * w->feedback;
        path->convolution = convolution;
    }
}

// Adds the right child's partial sums to the left's.
FK_HOT static void combine(const walk *w, unsigned half) {
    const uint32_t mask = 0x01010101u << w->level;
    for (fk_path *path = w->first; path != w->end; path++) {
        if (half < 4) {
            uint8_t *sums = labels_of(path) + w->start;
            sums[0] ^= (uint8_t)(sums[half] & mask);
            if (half == 2) sums[1] ^= (uint8_t)(sums[3] & mask);
        } else {
            uint32_t *sums = path->labels + w->start / 4, *const end = sums + half / 4;
            do *sums ^= sums[half / 4] & mask;
            while (++sums != end);
        }
    }
}

FK_HOT static void find_run(walk *w) {
    const uint8_t *rank = w->ranks + w->start, *const end = w->ranks + w->length;
    const unsigned rung = w->rung;
    if ((w->is_key = *rank <= rung)) {
        while (++rank != end && *rank <= rung) continue;
    } else {
        while (++rank != end && *rank > rung) continue;
    }
    w->run_end = (unsigned)(rank - w->ranks);
}

// Visits the leaves of the pruned tree in order. A loop rather than recursion keeps the stack small and bounded.
static void decode_level(walk *w, unsigned stages, int has_llrs) {
    for (unsigned stage = stages;;) {
        w->stage = stage;
        w->size = 1u << stage;
        const int mixed = w->start + w->size > w->run_end;
        // A lone path has no rival, so a frozen node needs neither its LLRs nor its penalty.
        const int scored = has_llrs && (mixed || w->is_key || w->end != w->first + 1);
        if (scored && stage < stages) update_llrs(w);
        if (mixed) {
            stage--;
            continue;
        }
        if (w->is_key) key_node(w);
        else frozen_node(w, scored);
        for (; w->start >> stage & 1; stage++) {
            w->start -= 1u << stage;
            combine(w, 1u << stage);
        }
        if (stage == stages) return;
        if ((w->start += 1u << stage) == w->run_end) find_run(w);
    }
}

typedef struct {
    uint32_t key, result;
} memo;

// Paths mostly agree on a sample's lower levels, so results are remembered by the top three of those bits.
FK_HOT static void score_sample(const walk *w, const fk_demapper *demapper, unsigned i, memo known[8]) {
    uint8_t *out = w->llrs + w->length + i;
    uint32_t base = (i + 1) << 8;
    fk_path *path = w->first;
    FK_SETTLE(base);
    do {
        const uint32_t prefix = labels_of(path)[i], key = base + prefix;
        memo *entry = known + (prefix << 3 >> w->level);
        if (entry->key != key) entry->key = key, entry->result = fk_demap(demapper, (int32_t)prefix);
        const uint32_t result = entry->result;
        path->convolution += result >> 8; // free until the level starts; sums of costs stay below 2^26
        *out = (uint8_t)result;
        out += LLR_BYTES;
    } while (++path != w->end);
}

// Each path gets LLRs for its own lower levels, and a new metric: the cost of its best guess at every sample.
static void score_level(const walk *w, fk_demapper *demapper, const fk_decoder *decoder) {
    uint32_t least = UINT32_MAX;
    memo known[8];
    fk_wipe(known, sizeof known);
    for (unsigned i = 0; i < w->length; i++) {
        fk_demapper_aim(demapper, decoder->samples[i], decoder->cells[i]);
        score_sample(w, demapper, i, known);
    }
    for (fk_path *path = w->first; path != w->end; path++)
        least = path->convolution < least ? path->convolution : least;
    for (fk_path *path = w->first; path != w->end; path++) {
        path->metric = (int16_t)fk_min((int32_t)(path->convolution - least) >> FK_COST_SHIFT, FK_METRIC_LIMIT);
        path->convolution = 0;
    }
}

// The paths that go on to the next level move up, in order. The staged decoder keeps the best alone.
static void prune(walk *w, int staged) {
    const fk_path *best = best_path(w->first, w->end);
    const int32_t limit = best->metric + w->margin;
    fk_path *kept = w->first;
    for (const fk_path *path = kept; path != w->end; path++) {
        if (staged ? path != best : path->metric >= limit) continue;
        if (kept != path) copy_path(kept, path, w);
        kept++;
    }
    w->end = kept;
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
    fk_demapper demapper;
    w.first = decoder->paths;
    w.end = w.first + 1;
    w.full = w.first + (rough ? 1 : table->list);
    w.llrs = (uint8_t *)decoder->llrs;
    w.ranks = table->ranks;
    w.bits = bits;
    w.feedback = table->polynomial >> 1;
    w.margin = 8 * table->margin;
    w.rung = rung;
    w.length = table->length;
    fk_wipe(w.first, sizeof *w.first);
    fk_demapper_init(&demapper, table, channel, rough);
    for (w.level = 0; w.level < table->levels; w.level++, w.ranks += w.length) {
        const int last = w.level + 1 == table->levels;
        uint8_t p = 0;
        for (fk_path *path = w.first; path != w.end; path++) {
            path->convolution = 0;
            path->metric = 0;
            path->source[table->stages] = p++;
        }
        w.level_bit = 1u << w.level;
        w.start = 0;
        find_run(&w);
        const int scored = last || w.is_key || w.run_end < w.length;
        if (scored) {
            fk_demapper_select(&demapper, w.level);
            if (rough) fk_demap_roughly(decoder, &demapper, w.length);
            else score_level(&w, &demapper, decoder);
        }
        decode_level(&w, table->stages, scored);
        if (!last) prune(&w, table->staged);
    }
    decoder->end = w.end;
}

int fk_take_candidate(uint8_t *labels, fk_decoder *decoder, const fk_table *table) {
    fk_path *best = best_path(decoder->paths, decoder->end);
    const int metric = best->metric;
    if (metric == FK_NO_PATH) return -1;
    best->metric = FK_NO_PATH;
    fk_copy(labels, best->labels, table->length);
    return metric;
}

#endif
