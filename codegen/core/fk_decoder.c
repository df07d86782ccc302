// The multistage list decoder: min-sum, with shortcuts for subtrees that are all frozen or all key.
// It decodes one level of the labels after another, least significant first. At a key bit a path may fork: it keeps
// the likelier value, and its twin, which takes the other, joins the list if it is good enough.
#include "fk_walk.h"

#if FK_DECODER

static inline unsigned active(const fk_walk *w) { return (unsigned)(w->end - w->first); }

// The polar transform of the node's bits. It is its own inverse.
static void transform(const fk_walk *w) {
    for (int32_t half = w->width; half < w->size; half *= 2) fk_butterfly(w, half);
}

// Ties go to the lower slot, here and below.
FK_HOT static fk_path *best_path(fk_path *best, const fk_path *end) {
    for (fk_path *path = best; ++path != end;) {
        if (path->metric < best->metric) best = path;
    }
    return best;
}

// Finds the slot for a fork, a free one or the worst path's, and returns the metric that a twin must beat for it.
FK_HOT static int32_t find_slot(fk_walk *w, int32_t limit) {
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

// Forks at each position in turn. As long as the best twin's metric is below `bar`, that twin takes a free slot or
// replaces the worst path. No twin at or above `limit` is ever taken.
FK_HOT static void try_flips(fk_walk *w, int32_t limit, int32_t bar) {
    for (int32_t i = 0; i < w->size; i += w->width) {
        const uint8_t *llr = w->llrs + w->size + i;
        for (fk_path *path = w->first; path != w->end; path++) {
            path->twin = fk_capped(path->metric + (*llr++ & FK_LLR_LIMIT));
        }
        for (;; bar = find_slot(w, limit)) {
            fk_path *best = NULL, *slot = w->worst;
            int32_t metric = bar;
            for (fk_path *path = w->first; path != w->end; path++) {
                if (path->twin < metric) metric = (best = path)->twin;
            }
            if (!best) break;
            best->twin = FK_NO_PATH;
            fk_copy_path(slot, best, w);
            slot->metric = (uint16_t)metric;
            w->sums[(unsigned)i + (unsigned)(slot - w->first)] ^= (uint8_t)w->level_bits;
            if (slot == w->end && ++w->end > w->first + FK_WORD)
                w->step = FK_WORD; // the paths now fill more than a word
        }
    }
}

// Any word is allowed here: take the hard decisions, then try the other value at each position.
static void key_node(fk_walk *w) {
    const int32_t limit = best_path(w->first, w->end)->metric + w->margin, bar = find_slot(w, limit);
    fk_decide(w);
    if (w->width > 1 && fk_may_fork(w, bar)) try_flips(w, limit, bar);
    if (w->run_end == w->length) return; // no frozen bit will need the convolution
    transform(w);
    fk_convolve(w);
    transform(w);
}

// The frozen v bits and each path's past fix the node's u bits, and so its partial sums.
static void frozen_node(const fk_walk *w, int scored) {
    fk_deconvolve(w);
    transform(w);
    if (scored) fk_charge(w);
}

// Finds whether the position at `start` is key or frozen, and how far those after it are the same.
FK_HOT static void find_run(fk_walk *w) {
    const int32_t rows = w->length >> w->width_shift;
    const uint8_t *const end = w->ranks + rows;
    const unsigned rung = w->rung;
    int32_t i = (w->start >> w->width_shift) - rows; // counts up to 0, which spares a compare
    if ((w->is_key = end[i] <= rung)) {
        while (++i < 0 && end[i] <= rung) continue;
    } else {
        while (++i < 0 && end[i] > rung) continue;
    }
    w->run_end = w->length + i * w->width;
}

// Visits the leaves of the pruned tree in order. A loop rather than recursion keeps the stack small and bounded.
FK_HOT static void decode_level(fk_walk *w) {
    for (int32_t start = 0, size = w->size;;) {
        // A lone path has no rival, so a frozen node needs neither its LLRs nor its penalty.
        const int scored = w->is_key || w->end != w->first + 1;
        if (start && (scored || start + size > w->run_end)) (size < FK_WORD ? fk_small_child : fk_right_child)(w);
        while (start + size > w->run_end) {
            w->size = size >>= 1;
            if (scored || start + size > w->run_end) (size < FK_WORD ? fk_small_child : fk_left_child)(w);
        }
        if (w->is_key) key_node(w);
        else frozen_node(w, scored);
        while (start & size) { // add the right child's partial sums to the left's
            start -= size;
            w->sums -= size;
            w->size = 2 * size;
            fk_butterfly(w, size);
            size *= 2;
        }
        if (size == w->length) return;
        w->sums += size;
        if ((w->start = start += size) == w->run_end) find_run(w);
    }
}

static void start_level(fk_walk *w) {
    fk_wipe(w->first, active(w) * sizeof *w->first);
    w->step = w->width > FK_WORD && active(w) <= FK_WORD ? w->width : FK_WORD;
    w->level_bits = FK_EACH_BYTE << w->level;
    w->to_sign = FK_SIGN_AT - w->level;
    w->start = 0;
    w->size = w->length;
    w->sums = w->labels;
    find_run(w);
}

// Each path gets LLRs for its own lower levels, and a new metric: the cost of its best guess at every sample.
static void score_level(const fk_walk *w, fk_demapper *demapper, fk_decoder *decoder, unsigned length) {
    const unsigned count = active(w);
    int32_t costs[FK_MAX_LIST], least = 0;
    fk_demap_paths(costs, decoder, demapper, length, w->level, count);
    for (unsigned p = 0; p < count; p++) least = fk_min(least, costs[p]);
    for (unsigned p = 0; p < count; p++) w->first[p].metric = fk_capped((costs[p] - least) >> FK_COST_SHIFT);
}

// The paths that go on to the next level move up, in order. The staged decoder keeps the best alone.
static void prune(fk_walk *w, int staged) {
    const fk_path *best = best_path(w->first, w->end);
    const int32_t limit = best->metric + w->margin;
    fk_path *kept = w->first;
    for (const fk_path *path = kept; path != w->end; path++) {
        if (staged ? path != best : path->metric >= limit) continue;
        if (kept != path) fk_copy_path(kept, path, w);
        kept++;
    }
    w->end = kept;
}

// Keeps Bob's samples, each moved to the middle of its bin, and their labels.
void fk_decoder_load(fk_decoder *decoder, const fk_table *table, const int16_t *samples) {
    for (unsigned i = 0; i < table->length; i++) {
        decoder->samples[i] = (int16_t)((samples[i] & -(1 << FK_BIN_SHIFT)) + (1 << (FK_BIN_SHIFT - 1)));
    }
    fk_label_block(decoder->cells, table, decoder->samples);
}

void fk_decode(fk_decoder *decoder, const fk_table *table, const uint8_t *bits, unsigned rung, unsigned channel,
               int rough) {
    fk_walk w;
    fk_demapper demapper;
    uint32_t untransformed = 0; // the bits of the levels that still hold u bits rather than labels
    w.first = decoder->paths;
    w.end = w.first + 1;
    w.full = w.first + (rough ? 1 : table->list);
    for (w.width_shift = 0, w.width = 1; w.first + w.width < w.full; w.width *= 2) w.width_shift++;
    decoder->width = (unsigned)w.width;
    w.labels = (uint8_t *)decoder->labels;
    w.llrs = (uint8_t *)decoder->llrs;
    w.ranks = table->ranks;
    w.bits = bits;
    w.feedback = table->polynomial >> 1;
    w.margin = FK_METRIC_UNIT * table->margin;
    w.rung = rung;
    w.length = table->length * w.width;
    fk_wipe(w.labels, (size_t)w.length);
    fk_demapper_init(&demapper, table, channel, rough);
    for (w.level = 0; w.level < table->levels; w.level++, w.ranks += table->length) {
        const int last = w.level + 1 == table->levels;
        start_level(&w);
        if (!last && !w.is_key && w.run_end == w.length) { // levels without a key bit share one transform
            untransformed |= w.level_bits;
            fk_deconvolve(&w);
            continue;
        }
        if (untransformed) {
            const uint32_t level_bits = w.level_bits;
            w.level_bits = untransformed;
            transform(&w);
            w.level_bits = level_bits, untransformed = 0;
        }
        fk_demapper_select(&demapper, w.level, rough);
        if (rough) fk_demap_roughly(decoder, &demapper, table->length);
        else score_level(&w, &demapper, decoder, table->length);
        decode_level(&w);
        if (!last) prune(&w, table->staged);
    }
    decoder->end = w.end;
}

int fk_take_candidate(uint8_t *labels, fk_decoder *decoder, const fk_table *table) {
    fk_path *best = best_path(decoder->paths, decoder->end);
    const int metric = best->metric;
    if (metric == FK_NO_PATH) return -1;
    best->metric = FK_NO_PATH;
    const uint8_t *label = (const uint8_t *)decoder->labels + (best - decoder->paths);
    const unsigned width = decoder->width;
    for (unsigned i = table->length; i--;) labels[i] = label[i * width];
    return metric;
}

#endif
