// Bob's LLRs. A cell's cost is -ln p(y | cell) in 1/64 nat, up to a constant; cells are equally likely.
// Only the cells near the sample are visited. Every intermediate value stays within 2^30.
#include "fk_internal.h"

#if FK_DECODER

#define FAR 2047       // deviations, in 1/64, beyond which all cells cost the same
#define OUTSIDE 999999 // the cost of a cell past either end
#define NEGLIGIBLE 256 // a cell 4 nats dearer than its class adds under 2%

static int32_t edge(const fk_demapper *demapper, int32_t index) {
    return (int32_t)fk_load16(demapper->edges + 2 * index);
}

void fk_demapper_init(fk_demapper *demapper, const fk_table *table, unsigned channel, int rough) {
    const uint32_t precision = fk_load16(fk_channels + 4 * channel); // 1/sigma; and rho^2 = 1 - sigma^2
    const int32_t sigma = (int32_t)fk_load16(fk_channels + 4 * channel + 2);
    demapper->edges = table->edges;
    demapper->precision = (int32_t)precision;
    demapper->gain = (int32_t)fk_sqrt(precision * precision - 65536);
    demapper->sigma = sigma;
    demapper->half = 1 << (table->levels - 1);
    if (rough) return;
    demapper->offset = (fk_log2(precision) - (8 + table->levels) * 4096) * 355 >> 15; // -ln(2^levels sigma)
    const uint8_t *edges = demapper->edges;
    int16_t *centre = demapper->centres, *const end = centre + demapper->half;
    int32_t low = 0;
    do {
        const int32_t high = (int32_t)fk_load16(edges += 2);
        *centre = (int16_t)(high - low > sigma >> 1 ? -1 : (low + high) >> 1);
        low = high;
    } while (++centre != end);
}

// Where a bit flips every 1.25 sigma or sooner, all around the sample, its LLR is below the resolution.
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

// -ln Q(z), for z in 1/2^21.
static int32_t tail_cost(int32_t z) {
    const int32_t steps = fk_min(fk_max(z + (256 << 15), 0) >> 15, 256 + FAR), at = fk_min(steps, 1023);
    const int32_t rest = fk_tail_rest[at >> 4], above = fk_max(steps - 256, 0);
    return (above * above >> 7) + rest + ((fk_tail_rest[(at >> 4) + 1] - rest) * (at & 15) >> 4);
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
        const int32_t gap = fk_max(tail_cost(far) - cost, 0) >> 2;
        if (gap < 64) cost += fk_log_difference[gap];
    }
    return cost + ((y >> 5) * (y >> 5) >> 11) + demapper->offset;
}

// Cells count from the middle from here on.
static FK_INLINE int32_t cell_cost(const fk_demapper *demapper, int32_t cell, int may_be_outside) {
    int32_t z = demapper->scaled, mirrored = cell;
    if (cell < 0) z = -z, mirrored = ~cell;
    if (may_be_outside && mirrored >= demapper->half) return OUTSIDE;
    const int32_t centre = demapper->centres[mirrored];
    if (centre < 0) return wide_cost(demapper, cell);
    if ((z -= centre * demapper->gain) < 0) {
        z = -z;
        FK_SETTLE(z);
    }
    z >>= 15;
    FK_SETTLE(z);
    if (z >> 11) z = FAR;
    FK_SETTLE(z);
    return z * z >> 7;
}

// Of the two cells in the window that have these lower levels, the lower. One is of each class.
static inline int32_t lower_neighbour(const fk_demapper *demapper, int32_t window, int32_t prefix) {
    return window + ((prefix - window) & (demapper->stride - 1));
}

static inline int32_t class_of(const fk_demapper *demapper, int32_t cell) {
    return (cell + demapper->half) & demapper->stride;
}

// The two classes' total costs. `own` is that of the class of `cell`.
typedef struct {
    int32_t cell, own, other;
} classes;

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
        FK_SETTLE(gap);
        if (gap < NEGLIGIBLE) c->other -= fk_log_sum[gap >> 2];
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
    c.own *= 256;
    if (class_of(demapper, c.cell)) c.own += 128;
    return c.own + fk_min((lead + (1 << (FK_COST_SHIFT - 1))) >> FK_COST_SHIFT, FK_LLR_LIMIT);
}

#define MEMO_BITS 3

typedef struct {
    uint32_t key;
    int32_t result;
} memo;

typedef struct {
    memo known[1 << MEMO_BITS]; // by the top bits of the prefix
    const fk_demapper *demapper;
    fk_decoder *decoder;
    const uint8_t *labels;
    uint8_t *all_llrs;
    uint32_t shift, width;
    int32_t last_path;
    uint8_t *llrs; // from here on, of the sample at hand
    uint32_t key;
    int32_t first_cost;
} scoring;

// For a path that differs from the first in this sample's lower levels. Others may differ in the same way.
FK_HOT static void demap_stray(scoring *s, uint32_t prefix, int32_t p) {
    memo *entry = s->known + (prefix >> s->shift);
    if (entry->key != s->key + prefix) {
        entry->key = s->key + prefix;
        entry->result = fk_demap(s->demapper, (int32_t)prefix);
    }
    const int32_t result = entry->result;
    s->decoder->paths[p].convolution += (uint32_t)((result >> 8) - s->first_cost); // sums stay within 2^27
    s->llrs[p] = (uint8_t)result;
}

FK_HOT static void demap_sample(scoring *s, fk_demapper *demapper, unsigned i) {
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
    s->first_cost = result >> 8;
    do {
        if (prefixes[p] == *prefixes) s->llrs[p] = (uint8_t)result;
        else demap_stray(s, prefixes[p], p);
        FK_SETTLE(p);
    } while (--p >= 0);
}

void fk_demap_paths(fk_decoder *decoder, fk_demapper *demapper, unsigned length, unsigned level, unsigned active) {
    scoring s;
    fk_wipe(&s, sizeof s);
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

static inline int32_t inner_edge(const fk_demapper *demapper, int32_t cell) {
    const int32_t mirror = cell >> 31;
    return (int32_t)fk_load16(demapper->edges + 2 * (cell ^ mirror)) ^ mirror;
}

// Takes only the nearest cell of each class, as a point at its inner edge.
FK_HOT static int32_t rough_llr(const fk_demapper *demapper, int32_t cell, int32_t prefix, int32_t y) {
    const int32_t lower = lower_neighbour(demapper, fk_window(demapper, cell), prefix);
    const int32_t below = inner_edge(demapper, lower), above = inner_edge(demapper, lower + demapper->stride);
    // The gap between the two in 1/8 deviation, times how far the sample is from their middle in 1/32.
    const int32_t llr = ((above - below) * demapper->gain >> 18) *
                        ((((below + above) >> 1) * demapper->gain - y * demapper->precision) >> 16);
    const int32_t size = fk_min(fk_abs(llr) >> 5, FK_LLR_LIMIT);
    return class_of(demapper, llr < 0 ? lower + demapper->stride : lower) ? 128 + size : size;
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
