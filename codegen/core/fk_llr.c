// Bob's LLRs. A cell's cost is -ln p(y | cell) in 1/64 nat, up to a constant; cells are equally likely.
// Only the cells near the sample are visited. Every intermediate value stays within 2^30.
#include "fk_internal.h"

#if FK_DECODER

#define FAR 2047       // deviations, in 1/64, beyond which all cells cost the same
#define NEGLIGIBLE 256 // a cell 4 nats dearer than its class adds under 2%
#define LN2 44

void fk_demapper_init(fk_demapper *demapper, const fk_table *table, unsigned channel, unsigned level, int rough) {
    const uint32_t precision = fk_load16(fk_channels + 4 * channel); // 1/sigma; and rho^2 = 1 - sigma^2
    const int32_t sigma = (int32_t)fk_load16(fk_channels + 4 * channel + 2);
    demapper->edges = table->edges;
    demapper->precision = (int32_t)precision;
    demapper->gain = (int32_t)fk_sqrt(precision * precision - 65536);
    demapper->offset = (fk_log2(precision) - (8 + table->levels) * 4096) * 355 >> 15; // -ln(2^levels sigma)
    demapper->narrow = sigma >> 1;
    demapper->half = 1 << (table->levels - 1);
    demapper->stride = 1 << level;
    // Where a bit flips every 1.25 sigma or sooner, all around the sample, its LLR is below the resolution.
    int32_t cell = 0;
    for (int32_t step = demapper->half >> 1; step; step >>= 1) {
        const unsigned probe = (unsigned)(cell + step);
        if ((fk_edge(table, probe) - fk_edge(table, probe - 1)) << (level + 2) < 5 * sigma) cell += step;
    }
    // Rough LLRs overrate the weak samples next to that range, and do better without them.
    demapper->flat_below = fk_edge(table, (unsigned)cell) - (rough ? 0 : 2 * sigma);
}

// -ln Q(z), for z in 1/2^21.
static int32_t tail_cost(int32_t z) {
    const int32_t steps = fk_min(fk_max(z + (256 << 15), 0) >> 15, 256 + FAR), at = fk_min(steps, 1023);
    const int32_t rest = fk_tail_rest[at >> 4], above = fk_max(steps - 256, 0);
    return (above * above >> 7) + rest + ((fk_tail_rest[(at >> 4) + 1] - rest) * (at & 15) >> 4);
}

// The density changes across a wide cell, so this integrates it: P(cell | y) = Q(near) - Q(far).
FK_HOT static int32_t wide_cost(const fk_demapper *demapper, int32_t y, int32_t low, int32_t high) {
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

FK_HOT static int32_t cell_cost(const fk_demapper *demapper, int32_t cell) {
    int32_t y = demapper->y;
    cell -= demapper->half;
    if (cell < 0) {
        cell = ~cell;
        y = -y;
    }
    const uint8_t *edge = demapper->edges + 2 * cell;
    const int32_t low = (int32_t)fk_load16(edge), high = (int32_t)fk_load16(edge + 2);
    if (high - low > demapper->narrow) return wide_cost(demapper, y, low, high);
    const int32_t z = fk_abs(y * demapper->precision - ((low + high) >> 1) * demapper->gain) >> 15;
    return z > FAR ? FAR * FAR >> 7 : z * z >> 7;
}

// Of the two cells next to the sample that have these lower levels, the lower. One is of each class.
static inline int32_t lower_neighbour(const fk_demapper *demapper, int32_t cell, int32_t prefix) {
    const int32_t stride = demapper->stride, upper = cell + ((prefix - cell) & (stride - 1));
    return upper < stride ? upper : upper < 2 * demapper->half ? upper - stride : upper - 2 * stride;
}

uint32_t fk_demap(const fk_demapper *demapper, int32_t prefix) {
    if (fk_abs(demapper->y) < demapper->flat_below) return 0;
    const int32_t lower = lower_neighbour(demapper, demapper->cell, prefix);
    int32_t step = demapper->stride, cell = lower + step;
    // The classes alternate, so their totals swap at each step outwards; each way ends at a cell that no longer counts.
    int32_t next = cell_cost(demapper, lower), last = cell_cost(demapper, cell);
    for (;;) {
        int32_t gap = NEGLIGIBLE;
        if ((uint32_t)(cell + step) < 2 * (uint32_t)demapper->half) gap = cell_cost(demapper, cell + step) - next;
        if (gap < NEGLIGIBLE) {
            if (gap < 0) {
                next += gap;
                gap = -gap;
            }
            if (gap < NEGLIGIBLE) next -= fk_log_sum[gap >> 2];
            cell += step;
        } else if (step > 0) {
            step = -step;
            gap = (cell ^ lower) & demapper->stride;
            cell = lower;
            if (!gap) continue;
        } else {
            break;
        }
        gap = next, next = last, last = gap;
    }
    const int32_t size = fk_min((fk_abs(next - last) + (1 << (FK_COST_SHIFT - 1))) >> FK_COST_SHIFT, FK_LLR_LIMIT);
    const int32_t likelier = last < next ? cell : ~cell;
    // Summing up to 2^7 cells takes less than 16 ln 2 off a cost, so this is not negative.
    return (uint32_t)(256 * (fk_min(next, last) + 16 * LN2) + (likelier & demapper->stride ? 128 : 0) + size);
}

static inline int32_t inner_edge(const fk_demapper *demapper, int32_t cell) {
    cell -= demapper->half;
    const int32_t mirror = cell >> 31;
    return (int32_t)fk_load16(demapper->edges + 2 * (cell ^ mirror)) ^ mirror;
}

// Takes only the nearest cell of each class, as a point at its inner edge.
void fk_demap_roughly(uint32_t *llrs, const fk_demapper *demapper, const fk_decoder *decoder, unsigned length) {
    for (unsigned i = 0; i < length; i++) {
        const int32_t y = decoder->samples[i];
        int32_t llr = 0;
        if (fk_abs(y) >= demapper->flat_below) {
            const int32_t lower =
                lower_neighbour(demapper, decoder->cells[i], (int32_t)(decoder->labels[i >> 2][0] >> 8 * (i & 3)));
            const int32_t below = inner_edge(demapper, lower), above = inner_edge(demapper, lower + demapper->stride);
            // The gap between the two in 1/8 deviation, times how far the sample is from their middle in 1/32.
            llr = ((above - below) * demapper->gain >> 18) *
                  ((((below + above) >> 1) * demapper->gain - y * demapper->precision) >> 16);
            llr = fk_min(fk_abs(llr) >> 5, FK_LLR_LIMIT) + ((llr < 0) != !!(lower & demapper->stride) ? 128 : 0);
        }
        llrs[i >> 2] = llrs[i >> 2] >> 8 | (uint32_t)llr << 24;
    }
}

#endif
