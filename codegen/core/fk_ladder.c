// Which rungs Alice tries in incremental mode. Every choice follows from what is already public.
#include "fk_internal.h"

// About half the spread of a block's information, which grows with the root of its length. Real channels vary more.
static int32_t step_bits(const fk_table *table, unsigned ideal_source) {
    return (int32_t)fk_sqrt(table->length * 9u >> 4) << (FK_CONDITIONING && !ideal_source);
}

// The ledger pays end_bits for the way a block ends: dropped, or kept at one of its attempts. A measured source
// has three ways to be kept, since who then has enough for a key also depends on the samples.
unsigned fk_end_bits(unsigned mode, unsigned ideal_source, unsigned cold) {
    const unsigned measured = FK_CONDITIONING && !ideal_source;
    return mode == FK_ONE_SHOT ? 1 + measured : 3 + 2 * measured + cold;
}

// With nothing known there are many attempts, often on pure noise, and each could pass by chance.
unsigned fk_check_bits(const fk_table *table, unsigned cold) {
    return (unsigned)fk_min(table->check_bits + 3 * (int32_t)cold, 16);
}

unsigned fk_attempt_limit(unsigned end_bits, unsigned ideal_source) {
    const unsigned ways = (1u << end_bits) - 1;
    return FK_CONDITIONING && !ideal_source ? ways * 43 >> 7 : ways; // a third, for ways < 128
}

static unsigned nearest_rung(const fk_table *table, unsigned below, int32_t target, int32_t cost) {
    unsigned nearest = FK_NEVER;
    int32_t distance = INT32_MAX;
    while (below-- && fk_key_bits(table, below) > cost && fk_abs(fk_key_bits(table, below) - target) < distance) {
        nearest = below;
        distance = fk_abs(fk_key_bits(table, below) - target);
    }
    return nearest;
}

// tracked_bits is four times the running mean of the rungs that worked, or 0 if nothing is known.
unsigned fk_first_rung(const fk_table *table, unsigned ideal_source, int32_t tracked_bits, int32_t cost) {
    const int32_t target = tracked_bits ? (tracked_bits + 9 * step_bits(table, ideal_source)) >> 2 : INT16_MAX;
    return nearest_rung(table, table->rung_count, target, cost);
}

// With nothing known the attempts spread evenly over the ladder. Otherwise they start small and grow.
unsigned fk_lower_rung(const fk_table *table, unsigned ideal_source, unsigned rung, int32_t cost,
                       unsigned attempts_left, unsigned cold) {
    if (!attempts_left) return FK_NEVER;
    const int32_t bits = fk_key_bits(table, rung), room = bits - cost;
    int32_t step = cold ? 0 : room >> (2 * attempts_left - 1);
    while (cold && (step + 1) * (int32_t)(attempts_left + 1) <= room) step++; // a division, which a Cortex-M0 lacks
    return nearest_rung(table, rung, bits - fk_max(step, step_bits(table, ideal_source)), cost);
}

int32_t fk_track(const fk_table *table, unsigned ideal_source, int32_t tracked_bits, unsigned rung, unsigned attempts) {
    const int32_t seen = 4 * fk_key_bits(table, rung);
    if (!tracked_bits) return seen;
    if (FK_CONDITIONING && !ideal_source && attempts == 1) return 0; // with steps that wide, the channel has changed
    // Success at once hides how much more the block held, and a fall that chance cannot explain is a new channel.
    if (attempts == 1 || tracked_bits - seen > 24 * step_bits(table, ideal_source)) return (tracked_bits + seen) >> 1;
    return (7 * tracked_bits + seen + 4) >> 3;
}
