// Which rungs Alice tries in incremental mode. Every choice follows from what is already public.
#include "fk_internal.h"

#define FAILURE_LIMIT 3 // blocks in a row that net nothing, before a measured link counts as unknown again
#define QUARTERS 4      // the tracker counts in 1/4 bit

// Attempts that a block may take. On an ideal source that is one fewer than its ending's bits can tell apart.
#define IDEAL_END_BITS 3 // and one more for a cold block
#define IDEAL_ATTEMPTS 7
#define IDEAL_COLD_ATTEMPTS 15
#define MEASURED_ATTEMPTS 10
#define MEASURED_COLD_ATTEMPTS 21 // with three ways to be kept at each, that makes 63 endings
#define MEASURED_COLD_END_BITS 6
#define EARLY_ATTEMPTS 4  // of a measured block, which all take the same step and pay the same
#define COLD_CHECK_BITS 3 // more than usual

// These trade attempts against yield, and have no bearing on secrecy. Each is a number of steps, in 1/4.
#define WIDE_LEAD 9         // how far above its mean a link starts, unless it is measured and settled
#define FIRST_STEP 8        // of a measured link, in least steps
#define NARROWEST_STEP 6    // the same; the widest is three times that
#define NEW_CHANNEL_FALL 24 // in least steps: three times the spread of an ideal block

static unsigned is_measured(unsigned ideal_source) { return FK_CONDITIONING && !ideal_source; }

// About half the spread of an ideal block's information, which grows with the root of its length: 6 bits for 64.
// That is 3/4 of the root.
static int32_t least_step(const fk_table *table) { return (int32_t)fk_sqrt(table->length * 9u >> 4); }

// The ledger pays for telling how a block ended, as by a prefix code: the sum of 2^-bits over all the ways to be kept
// is below 1. A measured block has three ways at each attempt, since who then has enough for a key also depends on
// the samples. Its first four attempts take 3/16 each, and the later ones 3/32, 3/64 and so on.
unsigned fk_end_bits(unsigned mode, unsigned ideal_source, unsigned cold, unsigned attempt) {
    if (mode == FK_ONE_SHOT) return 1 + is_measured(ideal_source);
    if (!is_measured(ideal_source)) return IDEAL_END_BITS + cold;
    return cold ? MEASURED_COLD_END_BITS : (unsigned)fk_max((int32_t)attempt, EARLY_ATTEMPTS);
}

// With nothing known there are many attempts, often on pure noise, and each could pass by chance.
unsigned fk_check_bits(const fk_table *table, unsigned cold) {
    return (unsigned)fk_min(table->check_bits + COLD_CHECK_BITS * (int32_t)cold, FK_MAX_CHECK_BITS);
}

unsigned fk_attempt_limit(unsigned mode, unsigned ideal_source, unsigned cold) {
    if (mode == FK_ONE_SHOT) return 1;
    if (is_measured(ideal_source)) return cold ? MEASURED_COLD_ATTEMPTS : MEASURED_ATTEMPTS;
    return cold ? IDEAL_COLD_ATTEMPTS : IDEAL_ATTEMPTS;
}

// Of the rungs under `below` that can pay `cost`, the one whose key bits are nearest to `target`; or FK_NEVER.
static unsigned nearest_rung(const fk_table *table, unsigned below, int32_t target, int32_t cost) {
    unsigned nearest = FK_NEVER;
    int32_t distance = INT32_MAX;
    while (below-- && fk_key_bits(table, below) > cost && fk_abs(fk_key_bits(table, below) - target) < distance) {
        nearest = below;
        distance = fk_abs(fk_key_bits(table, below) - target);
    }
    return nearest;
}

// An ideal link starts 2.25 steps above its mean. A measured one has wider steps, and starts one step above; or 2.25
// while its mean is unsettled, or may be too low because blocks have failed. A cold block starts at `most_bits`.
unsigned fk_first_rung(const fk_table *table, unsigned ideal_source, const fk_tracker *tracker, int32_t cost,
                       int32_t most_bits) {
    int32_t lead = WIDE_LEAD * least_step(table);
    if (is_measured(ideal_source))
        lead = tracker->settled && !tracker->failures ? tracker->step : WIDE_LEAD * tracker->step >> 2;
    return nearest_rung(table, table->rung_count, tracker->bits ? (tracker->bits + lead) >> 2 : most_bits, cost);
}

// With nothing known the attempts spread evenly over the ladder. Otherwise the steps start small and grow: each is at
// least half of the room that is left at the last attempt, an eighth at the one before, and so on. On a measured
// source they are also at least the tracker's step, and a quarter more for each attempt beyond the early ones.
unsigned fk_lower_rung(const fk_table *table, unsigned ideal_source, const fk_tracker *tracker, unsigned rung,
                       int32_t cost, unsigned attempts) {
    const unsigned cold = !tracker->bits, left = fk_attempt_limit(FK_INCREMENTAL, ideal_source, cold) - attempts;
    if (!left) return FK_NEVER;
    const int32_t bits = fk_key_bits(table, rung), room = bits - cost;
    int32_t step = cold ? 0 : room >> (2 * left - 1), least = least_step(table);
    while (cold && (step + 1) * (int32_t)(left + 1) <= room) step++; // a division, which a Cortex-M0 lacks
    if (is_measured(ideal_source))
        least = cold ? 2 * least : tracker->step * fk_max((int32_t)attempts, EARLY_ATTEMPTS) >> 4;
    return nearest_rung(table, rung, bits - fk_max(step, least), cost);
}

// The step follows the distance of the rungs that work from their mean, so a block takes about three attempts on any
// link. Success at once hides how much more the block held; it counts as half a step more.
// The mean moves a quarter of the way to what was seen, or half if the link may have changed. The step moves a quarter
// of the way to 3/4 of the miss.
static void track_measured(fk_tracker *tracker, const fk_table *table, int32_t seen, unsigned attempts) {
    const int32_t least = NARROWEST_STEP * least_step(table), step = tracker->step;
    const int32_t miss = seen + (attempts == 1 ? step / 2 : 0) - tracker->bits;
    const int changed = !tracker->settled || attempts == 1 || fk_abs(miss) > 3 * step;
    tracker->bits = (int16_t)fk_max(tracker->bits + (miss >> (changed ? 1 : 2)), 1);
    tracker->step = (int16_t)fk_clamp(step + ((fk_abs(miss) * 3 / 4 - step) >> 2), least, 3 * least);
    tracker->settled = 1;
}

void fk_track_success(fk_tracker *tracker, const fk_table *table, unsigned ideal_source, unsigned rung,
                      unsigned attempts) {
    const int32_t seen = QUARTERS * fk_key_bits(table, rung), bits = tracker->bits;
    tracker->failures = 0;
    if (!bits) {
        tracker->bits = (int16_t)seen;
        tracker->step = (int16_t)(FIRST_STEP * least_step(table));
        tracker->settled = 0;
    } else if (is_measured(ideal_source)) {
        track_measured(tracker, table, seen, attempts);
    } else if (attempts == 1 || bits - seen > NEW_CHANNEL_FALL * least_step(table)) {
        // Success at once hides how much more the block held, and a fall that chance cannot explain is a new channel.
        tracker->bits = (int16_t)((bits + seen) >> 1);
    } else {
        tracker->bits = (int16_t)((7 * bits + seen + 4) >> 3); // an eighth of the way, rounded
    }
}

// A measured block often fails only because the radio lay still, which says nothing of the link.
void fk_track_failure(fk_tracker *tracker, unsigned ideal_source) {
    if (is_measured(ideal_source) && ++tracker->failures < FAILURE_LIMIT) return;
    tracker->bits = 0;
    tracker->failures = 0;
}
