// Bob's LLRs. A cell's cost is -ln p(y | cell) in 1/64 nat, up to a constant; cells are equally likely.
// Only the cells near the sample are visited. Every intermediate value stays within 2^30.
#include "fk_internal.h"

#if FK_DECODER

#define FAR 2047        // deviations, in 1/64, beyond which all cells cost the same
#define NEGLIGIBLE 256  // a cell 4 nats dearer than its class adds under 2%
#define UNSEEN 65535
#define LN2 44

void fk_demapper_init(fk_demapper *demapper, const fk_table *table, unsigned channel, unsigned level) {
    const uint8_t *entry = fk_channels + 8 * channel;
    const int32_t sigma = (int32_t)fk_load16(entry + 6);
    demapper->edges = table->edges;
    demapper->precision = (int32_t)fk_load16(entry);
    demapper->gain = (int32_t)fk_load16(entry + 2);
    demapper->offset = (int32_t)fk_load16(entry + 4) - (table->levels * 355 >> 3);
    demapper->narrow = sigma >> 1;
    demapper->half = 1 << (table->levels - 1);
    demapper->stride = 1 << level;
    // Where a bit flips every 1.25 sigma or sooner, all around the sample, its LLR is below the resolution.
    int32_t cell = 0;
    for (int32_t step = demapper->half >> 1; step; step >>= 1) {
        const unsigned probe = (unsigned)(cell + step);
        if ((fk_edge(table, probe) - fk_edge(table, probe - 1)) << (level + 2) < 5 * sigma) cell += step;
    }
    demapper->flat_below = fk_edge(table, (unsigned)cell) - 2 * sigma;
}

// -ln Q(z), for z in 1/2^21.
static int32_t tail_cost(int32_t z) {
    const int32_t steps = fk_min(fk_max(z + (256 << 15), 0) >> 15, 256 + FAR), at = fk_min(steps, 1023);
    const int32_t rest = fk_tail_rest[at >> 4], above = fk_max(steps - 256, 0);
    return (above * above >> 7) + rest + ((fk_tail_rest[(at >> 4) + 1] - rest) * (at & 15) >> 4);
}

// The density changes across a wide cell, so this integrates it: P(cell | y) = Q(near) - Q(far).
static int32_t wide_cost(const fk_demapper *demapper, int32_t y, int32_t low, int32_t high) {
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
        const int32_t gap = fk_max(tail_cost(far) - cost, 0) >> 1;
        if (gap < 128) cost += fk_log_difference[gap];
    }
    return cost + ((y >> 5) * (y >> 5) >> 11) + demapper->offset;
}

static inline int32_t cell_cost(const fk_demapper *demapper, int32_t y, int32_t cell) {
    cell -= demapper->half;
    if (cell < 0) {
        cell = ~cell;
        y = -y;
    }
    const uint8_t *edge = demapper->edges + 2 * cell;
    const int32_t low = (int32_t)fk_load16(edge), high = (int32_t)fk_load16(edge + 2);
    if (high - low > demapper->narrow) return wide_cost(demapper, y, low, high);
    const int32_t z = fk_min(fk_abs(y * demapper->precision - ((low + high) >> 1) * demapper->gain) >> 15, FAR);
    return z * z >> 7;
}

int32_t fk_demap(const fk_demapper *demapper, int32_t y, int32_t cell, int32_t prefix) {
    if (fk_abs(y) < demapper->flat_below) return 128;
    const int32_t stride = demapper->stride;
    const uint32_t cells = 2 * (uint32_t)demapper->half;
    const int32_t above = cell + ((prefix - cell) & (stride - 1));
    int32_t total[2] = {UNSEEN, UNSEEN};
    // The nearest cell below comes first, so that the walk upwards knows both classes and can stop early.
    if (above >= stride) total[!(above & stride)] = cell_cost(demapper, y, above - stride);
    for (int32_t step = stride, at = above;; step = -stride, at = above - 2 * stride) {
        for (; (uint32_t)at < cells; at += step) {
            int32_t *sum = &total[(at & stride) != 0];
            int32_t gap = cell_cost(demapper, y, at) - *sum;
            if (gap >= NEGLIGIBLE) break;
            if (gap < 0) {
                *sum += gap;
                gap = -gap;
            }
            if (gap < NEGLIGIBLE) *sum -= fk_log_sum[gap >> 2];
        }
        if (step < 0) break;
    }
    const int32_t gap = total[1] - total[0];
    const int32_t size = fk_min((fk_abs(gap) + (1 << (FK_COST_SHIFT - 1))) >> FK_COST_SHIFT, FK_LLR_LIMIT);
    // Summing up to 2^7 cells takes less than 16 ln 2 off a cost.
    return 256 * fk_max(fk_min(total[0], total[1]) + 16 * LN2, 0) + 128 + (gap < 0 ? -size : size);
}

#endif
