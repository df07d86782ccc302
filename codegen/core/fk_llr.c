// Bob's LLRs. A cell's cost is -ln p(y | cell) in 1/64 nat, up to a constant; cells are equally likely.
// Only the cells near the sample are visited. Every intermediate value stays within 2^30.
#include "fk_internal.h"

#if FK_DECODER

#define FAR 2047       // deviations, in 1/64, beyond which all cells cost the same
#define NEGLIGIBLE 256 // a cell 4 nats dearer than its class adds under 2%
#define LN2 44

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
    demapper->guard = 0; // rough LLRs overrate the weak samples next to the flat range, and do better without them
    if (rough) return;
    demapper->guard = 2 * sigma;
    demapper->offset = (fk_log2(precision) - (8 + table->levels) * 4096) * 355 >> 15; // -ln(2^levels sigma)
    for (int32_t cell = 0, low = 0, high; cell < demapper->half; cell++, low = high) {
        high = edge(demapper, cell + 1);
        demapper->centres[cell] = (int16_t)(high - low > sigma >> 1 ? -1 : (low + high) >> 1);
    }
}

// Where a bit flips every 1.25 sigma or sooner, all around the sample, its LLR is below the resolution.
void fk_demapper_select(fk_demapper *demapper, unsigned level) {
    int32_t cell = 0;
    for (int32_t step = demapper->half >> 1; step; step >>= 1) {
        const int32_t width = edge(demapper, cell + step) - edge(demapper, cell + step - 1);
        if (width << (level + 2) < 5 * demapper->sigma) cell += step;
    }
    demapper->stride = 1 << level;
    demapper->flat_below = edge(demapper, cell) - demapper->guard;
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

// Cells count from the middle here, so the lower half's are negative.
FK_HOT static int32_t cell_cost(const fk_demapper *demapper, int32_t cell) {
    int32_t z = demapper->scaled, centre = cell;
    if (cell < 0) z = -z, centre = ~cell;
    if ((centre = demapper->centres[centre]) < 0) return wide_cost(demapper, cell);
    z = fk_abs(z - centre * demapper->gain) >> 15;
    return (z >> 11 ? FAR * FAR : z * z) >> 7;
}

// Of the two cells next to the sample that have these lower levels, the lower. One is of each class.
static inline int32_t lower_neighbour(const fk_demapper *demapper, int32_t cell, int32_t prefix) {
    const int32_t stride = demapper->stride, upper = cell + ((prefix - cell) & (stride - 1));
    return upper < stride ? upper : upper < 2 * demapper->half ? upper - stride : upper - 2 * stride;
}

// Adds the cells beyond `cell` to their classes' totals, until one no longer counts. The classes alternate.
FK_HOT static void add_outwards(int32_t totals[2], const fk_demapper *demapper, int32_t cell, int32_t step) {
    while ((uint32_t)(cell += step) < 2 * (uint32_t)demapper->half) {
        const int32_t cost = cell_cost(demapper, cell - demapper->half);
        int32_t *total = totals + ((cell & demapper->stride) != 0);
        int32_t gap = cost - *total;
        if (gap >= NEGLIGIBLE) return;
        if (gap < 0) *total = cost, gap = -gap;
        if (gap < NEGLIGIBLE) *total -= fk_log_sum[gap >> 2];
    }
}

uint32_t fk_demap(const fk_demapper *demapper, int32_t prefix) {
    if (fk_abs(demapper->y) < demapper->flat_below) return 0;
    const int32_t lower = lower_neighbour(demapper, demapper->cell, prefix);
    int32_t zero = cell_cost(demapper, lower - demapper->half);
    int32_t one = cell_cost(demapper, lower + demapper->stride - demapper->half);
    if (lower & demapper->stride) {
        const int32_t swapped = zero;
        zero = one, one = swapped;
    }
    if (demapper->stride < demapper->half) {
        int32_t totals[2] = {zero, one};
        add_outwards(totals, demapper, lower + demapper->stride, demapper->stride);
        add_outwards(totals, demapper, lower, -demapper->stride);
        zero = totals[0], one = totals[1];
    }
    // Summing up to 2^7 cells takes less than 16 ln 2 off a cost, so this is not negative.
    int32_t lead = one - zero, result = 256 * (zero + 16 * LN2);
    if (lead < 0) result += 256 * lead + 128, lead = -lead;
    return (uint32_t)(result + fk_min((lead + (1 << (FK_COST_SHIFT - 1))) >> FK_COST_SHIFT, FK_LLR_LIMIT));
}

static inline int32_t inner_edge(const fk_demapper *demapper, int32_t cell) {
    cell -= demapper->half;
    const int32_t mirror = cell >> 31;
    return (int32_t)fk_load16(demapper->edges + 2 * (cell ^ mirror)) ^ mirror;
}

// Takes only the nearest cell of each class, as a point at its inner edge.
FK_HOT static int32_t rough_llr(const fk_demapper *demapper, int32_t cell, int32_t prefix, int32_t y) {
    const int32_t lower = lower_neighbour(demapper, cell, prefix);
    const int32_t below = inner_edge(demapper, lower), above = inner_edge(demapper, lower + demapper->stride);
    // The gap between the two in 1/8 deviation, times how far the sample is from their middle in 1/32.
    const int32_t llr = ((above - below) * demapper->gain >> 18) *
                        ((((below + above) >> 1) * demapper->gain - y * demapper->precision) >> 16);
    const int32_t size = fk_min(fk_abs(llr) >> 5, FK_LLR_LIMIT);
    return (llr < 0) != !!(lower & demapper->stride) ? 128 + size : size;
}

void fk_demap_roughly(fk_decoder *decoder, const fk_demapper *demapper, unsigned length) {
    uint8_t *llrs = (uint8_t *)decoder->llrs + length;
    const uint8_t *prefixes = (const uint8_t *)decoder->paths[0].labels;
    while (length--) {
        const int32_t y = decoder->samples[length];
        llrs[length] = (uint8_t)(fk_abs(y) < demapper->flat_below
                                     ? 0
                                     : rough_llr(demapper, decoder->cells[length], prefixes[length], y));
    }
}

#endif
