// Bob's LLRs. A cell's cost is -ln p(y | cell) in 1/64 nat, up to a constant; cells are equally likely.
// A class is the cells that have a path's lower levels and one value of the bit at hand. The LLR is the difference of
// the two classes' costs. Only the cells near the sample are visited. Every intermediate value stays within 2^30.
#include "fk_internal.h"

#if FK_DECODER

#define FAR_BITS 11
#define FAR ((1 << FAR_BITS) - 1) // deviations, in 1/64, beyond which all cells cost the same
#define OUTSIDE 999999            // the cost of a cell past either end
#define NEGLIGIBLE 256            // a cell 4 nats dearer than its class adds under 2%
#define GAP_SHIFT 2               // fk_log_sum and fk_log_difference go in steps of 1/16 nat, up to NEGLIGIBLE

// A sample has 13 fraction bits, and the precision and the gain have 8. Their products are deviations in 1/2^21.
#define PRECISION_BITS 8
#define TO_64THS 15   // from such a product to deviations in 1/64
#define LN_2 355      // ln(2) in 1/512: 354.9
#define LN_2_SHIFT 15 // 9 bits for that, and 6 from a logarithm in 1/4096 to a cost in 1/64

// fk_tail_rest begins 4 deviations below 0, and has 64 steps of 1/4 deviation. These three count in 1/64 deviation.
#define TAIL_START 256
#define TAIL_STEP_BITS 4
#define TAIL_END 1023

// z^2 / 2 in 1/64 nat, for z in 1/64 deviation.
static inline int32_t half_square(int32_t z) { return z * z >> 7; }

static int32_t edge(const fk_demapper *demapper, int32_t index) {
    return (int32_t)fk_load16(demapper->edges + 2 * index);
}

void fk_demapper_init(fk_demapper *demapper, const fk_table *table, unsigned channel, int rough) {
    const uint32_t precision = (uint32_t)fk_inverse_sigma(channel);
    const int32_t sigma = fk_sigma(channel);
    demapper->edges = table->edges;
    demapper->precision = (int32_t)precision;
    demapper->gain = (int32_t)fk_sqrt(precision * precision - (1u << 2 * PRECISION_BITS)); // as rho^2 = 1 - sigma^2
    demapper->sigma = sigma;
    demapper->half = 1 << (table->levels - 1);
    if (rough) return;
    // The offset is -ln(2^levels sigma). A cell is wide, and cannot count as a point, if it spans over half a sigma.
    demapper->offset = (fk_log2(precision) - (PRECISION_BITS + table->levels) * FK_LOG_UNIT) * LN_2 >> LN_2_SHIFT;
    const uint8_t *edges = demapper->edges;
    int16_t *centre = demapper->centres, *const end = centre + demapper->half;
    int32_t low = 0;
    do {
        const int32_t high = (int32_t)fk_load16(edges += 2);
        *centre = (int16_t)(high - low > sigma >> 1 ? -1 : (low + high) >> 1);
        low = high;
    } while (++centre != end);
}

// Prepares for a level. Where its bit flips every 5/4 sigma or sooner, all around the sample, the LLR is too small to
// tell from 0. Cells widen away from the middle, so a binary search finds where that flat range ends.
void fk_demapper_select(fk_demapper *demapper, unsigned level, int rough) {
    int32_t cell = 0;
    for (int32_t step = demapper->half >> 1; step; step >>= 1) {
        const int32_t width = edge(demapper, cell + step) - edge(demapper, cell + step - 1);
        if (width << (level + 2) < 5 * demapper->sigma) cell += step;
    }
    demapper->stride = 1 << level;
    demapper->last_window = 2 * (demapper->half - demapper->stride);
    // Rough LLRs overrate the weak samples next to the flat range, and do better without them.
    demapper->flat_below = edge(demapper, cell) - (rough ? 0 : 2 * demapper->sigma);
}

// -ln Q(z), for z in 1/2^21 deviation: z^2 / 2 above 0, plus a rest that is interpolated from a table.
static int32_t tail_cost(int32_t z) {
    const int32_t steps = fk_min(fk_max(z + (TAIL_START << TO_64THS), 0) >> TO_64THS, TAIL_START + FAR);
    const int32_t at = fk_min(steps, TAIL_END), fraction = at & ((1 << TAIL_STEP_BITS) - 1);
    const uint8_t *rest = fk_tail_rest + (at >> TAIL_STEP_BITS);
    return half_square(fk_max(steps - TAIL_START, 0)) + rest[0] + ((rest[1] - rest[0]) * fraction >> TAIL_STEP_BITS);
}

// The density changes across a wide cell, so this integrates it: P(cell | y) = Q(near) - Q(far).
FK_HOT static int32_t wide_cost(const fk_demapper *demapper, int32_t cell) {
    const int32_t y = cell < 0 ? -demapper->y : demapper->y, index = cell < 0 ? ~cell : cell;
    const int32_t low = edge(demapper, index), high = edge(demapper, index + 1);
    int32_t near = low * demapper->precision - y * demapper->gain, cost;
    if (high == INT16_MAX) {
        cost = tail_cost(near);
    } else {
        int32_t far = high * demapper->precision - y * demapper->gain;
        if (far < -near) {
            const int32_t mirrored = -far;
            far = -near;
            near = mirrored;
        }
        cost = tail_cost(near);
        const int32_t gap = fk_max(tail_cost(far) - cost, 0);
        if (gap < NEGLIGIBLE) cost += fk_log_difference[gap >> GAP_SHIFT];
    }
    // Bayes' rule turns that into p(y | cell), by adding y^2 / 2. With y in 1/256 deviation that is y^2 / 2^11.
    return cost + ((y >> 5) * (y >> 5) >> 11) + demapper->offset;
}

// A narrow cell counts as a point at its centre. Cells count from the middle, so those of the lower half are negative.
static FK_INLINE int32_t cell_cost(const fk_demapper *demapper, int32_t cell, int may_be_outside) {
    int32_t z = demapper->scaled, mirrored = cell;
    if (cell < 0) z = -z, mirrored = ~cell;
    if (may_be_outside && mirrored >= demapper->half) return OUTSIDE;
    const int32_t centre = demapper->centres[mirrored];
    if (centre < 0) return wide_cost(demapper, cell);
    // This is the hottest code of a list decode, and so of Bob's slowest key. The two FK_SETTLEs keep GCC from
    // replacing short branches with longer code that has none.
    if ((z -= centre * demapper->gain) < 0) {
        z = -z;
        FK_SETTLE(z);
    }
    z >>= TO_64THS;
    if (z >> FAR_BITS) z = FAR;
    FK_SETTLE(z);
    return half_square(z);
}

// The window has two cells whose lower levels are `prefix`, one of each class. This is the lower of the two.
static inline int32_t lower_neighbour(const fk_demapper *demapper, int32_t window, int32_t prefix) {
    return window + ((prefix - window) & (demapper->stride - 1));
}

// Not 0 if the cell's label has a 1 at this level.
static inline int32_t class_of(const fk_demapper *demapper, int32_t cell) {
    return (cell + demapper->half) & demapper->stride;
}

// The two classes' total costs. `own` is that of the class of `cell`.
typedef struct {
    int32_t cell, own, other;
} classes;

// Goes on to a cell of the other class.
static FK_INLINE void move(classes *c, int32_t step) {
    const int32_t own = c->own;
    c->cell += step, c->own = c->other, c->other = own;
}

// Adds the cells beyond the one at hand to their classes, which alternate, until one no longer counts.
static FK_INLINE void add_outwards(classes *c, const fk_demapper *demapper, int upwards) {
    for (;;) {
        const int32_t cost = cell_cost(demapper, upwards ? c->cell + demapper->stride : c->cell - demapper->stride, 1);
        int32_t gap = cost - c->other;
        if (gap >= NEGLIGIBLE) return;
        if (gap < 0) c->other = cost, gap = -gap;
        if (gap < NEGLIGIBLE) c->other -= fk_log_sum[gap >> GAP_SHIFT];
        move(c, upwards ? demapper->stride : -demapper->stride);
    }
}

int32_t fk_demap(const fk_demapper *demapper, int32_t prefix) {
    const int32_t lower = lower_neighbour(demapper, demapper->window, prefix);
    classes c;
    c.other = cell_cost(demapper, lower, 0);
    c.own = cell_cost(demapper, c.cell = lower + demapper->stride, 0);
    if (demapper->last_window) {
        const int32_t rise = c.own - c.other; // beyond a neighbour that is itself negligible, no cell counts
        if (rise < NEGLIGIBLE) add_outwards(&c, demapper, 1);
        if (rise > -NEGLIGIBLE) {
            if ((c.cell ^ lower) & demapper->stride) move(&c, 0);
            c.cell = lower;
            add_outwards(&c, demapper, 0);
        }
    }
    int32_t lead = c.other - c.own;
    if (lead < 0) c.own = c.other, lead = -lead, c.cell += demapper->stride;
    c.own *= 1 << FK_COST_AT;
    if (class_of(demapper, c.cell)) c.own += FK_LLR_SIGN;
    return c.own + fk_min((lead + (1 << (FK_COST_SHIFT - 1))) >> FK_COST_SHIFT, FK_LLR_LIMIT);
}

// Paths often share a prefix, so the results of fk_demap() for the sample at hand are kept in a small cache.
#define MEMO_BITS 3

typedef struct {
    uint32_t key; // the complement of the sample's index, above the prefix; never 0, which marks an empty entry
    int32_t result;
} memo;

typedef struct {
    memo known[1 << MEMO_BITS]; // by the top bits of the prefix
    const fk_demapper *demapper;
    fk_decoder *decoder;
    int32_t *costs;
    const uint8_t *labels;
    uint8_t *all_llrs;
    uint32_t shift, width;
    int32_t last_path;
    uint8_t *llrs; // from here on, of the sample at hand
    uint32_t key;
    int32_t first_cost;
} scoring;

// For a path that differs from the first in this sample's lower levels. Others may differ in the same way.
static FK_INLINE void demap_stray(scoring *s, uint32_t prefix, int32_t p) {
    memo *entry = s->known + (prefix >> s->shift);
    if (entry->key != s->key + prefix) {
        entry->key = s->key + prefix;
        entry->result = fk_demap(s->demapper, (int32_t)prefix);
    }
    const int32_t result = entry->result;
    s->costs[p] += (result >> FK_COST_AT) - s->first_cost; // sums stay within 2^27
    s->llrs[p] = (uint8_t)result;
}

// Gives the first path's result to all that have its prefix, and the others their own.
FK_HOT static void share_result(scoring *s, const uint8_t *prefixes, int32_t result) {
    const uint32_t first = *prefixes;
    int32_t p = s->last_path;
    do {
        if (prefixes[p] == first) s->llrs[p] = (uint8_t)result;
        else demap_stray(s, prefixes[p], p);
    } while (--p >= 0);
}

static FK_INLINE void demap_sample(scoring *s, fk_demapper *demapper, unsigned i) {
    const int32_t y = s->decoder->samples[i];
    const unsigned row = i * s->width;
    int32_t p = s->last_path;
    s->key = ~i << 8;
    s->llrs = s->all_llrs + row;
    if (fk_is_flat(demapper, y)) {
        do s->llrs[p] = 0;
        while (p--);
        return;
    }
    fk_demapper_aim(demapper, y, s->decoder->cells[i]);
    const uint8_t *const prefixes = s->labels + row;
    const int32_t result = fk_demap(demapper, *prefixes);
    s->first_cost = result >> FK_COST_AT;
    share_result(s, prefixes, result);
}

void fk_demap_paths(int32_t *costs, fk_decoder *decoder, fk_demapper *demapper, unsigned length, unsigned level,
                    unsigned active) {
    scoring s;
    fk_wipe(&s, sizeof s);
    fk_wipe(costs, active * sizeof *costs);
    s.costs = costs;
    s.demapper = demapper;
    s.decoder = decoder;
    s.width = decoder->width;
    s.labels = (const uint8_t *)decoder->labels;
    s.all_llrs = (uint8_t *)decoder->llrs + length * s.width;
    s.last_path = (int32_t)active - 1;
    if (level > MEMO_BITS) s.shift = level - MEMO_BITS;
    do demap_sample(&s, demapper, --length);
    while (length);
}

// The edge of a cell that is nearer to 0.
static inline int32_t inner_edge(const fk_demapper *demapper, int32_t cell) {
    const int32_t mirror = cell >> 31;
    return (int32_t)fk_load16(demapper->edges + 2 * (cell ^ mirror)) ^ mirror;
}

// Takes only the nearest cell of each class, as a point at its inner edge.
FK_HOT static int32_t rough_llr(const fk_demapper *demapper, int32_t cell, int32_t prefix, int32_t y) {
    const int32_t lower = lower_neighbour(demapper, fk_window(demapper, cell), prefix);
    const int32_t below = inner_edge(demapper, lower), above = inner_edge(demapper, lower + demapper->stride);
    // The gap between the two in 1/8 deviation, times how far the sample is from their middle in 1/32.
    // That is the LLR in 1/256 nat, which is 5 bits finer than it is stored.
    const int32_t llr = ((above - below) * demapper->gain >> 18) *
                        ((((below + above) >> 1) * demapper->gain - y * demapper->precision) >> 16);
    const int32_t size = fk_min(fk_abs(llr) >> 5, FK_LLR_LIMIT);
    return class_of(demapper, llr < 0 ? lower + demapper->stride : lower) ? FK_LLR_SIGN + size : size;
}

void fk_demap_roughly(fk_decoder *decoder, const fk_demapper *demapper, unsigned length) {
    uint8_t *llrs = (uint8_t *)decoder->llrs + length;
    const uint8_t *prefixes = (const uint8_t *)decoder->labels;
    while (length--) {
        const int32_t y = decoder->samples[length];
        llrs[length] =
            (uint8_t)(fk_is_flat(demapper, y) ? 0 : rough_llr(demapper, decoder->cells[length], prefixes[length], y));
    }
}

#endif
