// Health tests, and an estimate of how much better than a uniform guess a block can be predicted.
#include "fk_monitor.h"

#if FK_CONDITIONING

#define LOOPING (440 * FK_BIT) // about 59 of 64 samples repeat exactly
#define RUN_LIMIT 32           // equal labels in a row
#define ALIKE_LIMIT 56         // labels of a window that equal its first
#define MARGIN_BITS 2          // for each window, and a sixteenth of its gain

// Labels that fill few cells, by their collisions; or -1 from the repetition count and proportion tests.
static int32_t crowding(fk_monitor *monitor, const fk_table *table, const int16_t *samples) {
    const unsigned first = fk_quantize(table, samples[0]);
    int32_t collisions = 0, pairs = 0, alike = 0, stuck = 0;
    for (unsigned i = 0; i < FK_WINDOW; i++) {
        const unsigned label = fk_quantize(table, samples[i]);
        monitor->run = (uint8_t)(label == monitor->last_label ? fk_min(monitor->run + 1, RUN_LIMIT) : 1);
        monitor->last_label = (uint8_t)label;
        alike += label == first;
        stuck |= monitor->run == RUN_LIMIT;
        if (monitor->counts[label] == 255 || monitor->counted == FK_HISTORY) {
            unsigned left = 0;
            for (unsigned cell = 0; cell < 256; cell++) left += monitor->counts[cell] >>= 1;
            monitor->counted = (uint16_t)left;
        }
        collisions += monitor->counts[label]++;
        pairs += monitor->counted++;
    }
    if (stuck || alike >= ALIKE_LIMIT) return -1;
    const int32_t expected = (pairs >> table->levels) + 1;
    // Chance stays within 3.5 deviations, the root of 12 times the expected count.
    if (collisions <= expected + (int32_t)fk_sqrt(12 * (uint32_t)expected)) return 0;
    return 2 * (fk_log_of(collisions) - fk_log_of(expected));
}

// Samples that land near a guess too often, anywhere or at fixed places in a period of up to eight.
static int32_t closeness(const int8_t *now, const int8_t *guesses) {
    // A hit is a sample within `reach` of its guess. Two independent samples differ with a deviation of 32 sqrt(2), so
    // chance gives a hit with p = erf((reach + 1/2) / 64). A hit costs an ideal source -log2(p), and a miss
    // -log2(1 - p), in 1/4096 bit. An exact hit is priced as a whole label, with p = 1/256. Chance gives `rare` hits
    // in fewer than one window in 20,000.
    static const struct {
        uint8_t reach, rare;
        uint16_t hit_cost, miss_cost;
    } tests[5] = {
        {0, 6, 32768, 23}, {1, 9, 21477, 158}, {3, 14, 16460, 376}, {7, 23, 11984, 834}, {15, 37, 7781, 1844}};
    int32_t best = 0;
    for (unsigned test = 0; test < 5; test++) {
        for (unsigned period = 1; period <= 8; period++) {
            int32_t gain = 0, all_hits = 0;
            for (unsigned phase = 0; phase < period; phase++) {
                int32_t hits = 0, places = 0;
                for (unsigned i = phase; i < FK_WINDOW; i += period, places++) {
                    hits += fk_abs(now[i] - guesses[i]) <= tests[test].reach;
                }
                const int32_t misses = places - hits;
                gain += hits * (tests[test].hit_cost + fk_log_of(hits)) +
                        misses * (tests[test].miss_cost + fk_log_of(misses));
                gain -= places * fk_log_of(places) + FK_LOG_UNIT; // and a bit for fitting this phase's hit rate
                all_hits += hits;
            }
            if (all_hits < tests[test].rare) break;
            best = fk_max(best, gain >> 5); // from 1/4096 bit to 1/128
        }
    }
    return best;
}

// Adds the window's debit and stale share to the estimate, or returns FK_E_HEALTH.
static int assess_window(fk_estimate *estimate, fk_monitor *monitor, const fk_table *table, const int16_t *samples,
                         const int16_t *held, const fk_terms *terms) {
    int8_t *const now = monitor->history + FK_PAST, last[FK_WINDOW];
    uint8_t ages[FK_WINDOW];
    fk_gains gains;
    for (unsigned i = 0; i < FK_PAST; i++) monitor->history[i] = monitor->history[i + FK_WINDOW];
    for (int32_t i = 0; i < FK_WINDOW; i++) {
        now[i] = (int8_t)(samples[i] >> 8);
        last[i] = held ? (int8_t)(held[i] >> 8) : now[i - 1];
        ages[i] = held ? (uint8_t)held[i] >> FK_AGE_AT : 0;
    }
    monitor->seen = (uint16_t)fk_min(monitor->seen + FK_WINDOW, FK_HISTORY);
    const int32_t crowded = crowding(monitor, table, samples);
    fk_predict(&gains, monitor, now, last, ages);
    int32_t repeats = closeness(now, now - 1), differs = 0;
    if (gains.lag > 1) repeats = fk_max(repeats, closeness(now, now - gains.lag));
    if (crowded < 0 || repeats > LOOPING) return FK_E_HEALTH;
    for (int32_t i = 0; i < FK_WINDOW; i++) differs |= last[i] ^ now[i - 1];
    if (differs) repeats = fk_max(repeats, closeness(now, last));

    // Near misses are likelier in a narrow window, so they stand in for the spread too.
    const int32_t gain =
        fk_max(gains.linear + fk_max(gains.spread, crowded), repeats + fk_max(crowded - gains.spread, 0));
    estimate->debit += MARGIN_BITS + terms->unseen_bits + ((gain + (gain >> 4) + FK_BIT / 2) >> 7);
    const int32_t stale = terms->pace > FK_LINEAR_SOURCE ? fk_window_stale_share(monitor, ages, terms->pace) : 0;
    estimate->stale += fk_max(stale, FK_ALL_FRESH - terms->fresh_limit + !terms->fresh_limit);
    return 0;
}

static int all_marked(const int16_t *samples) {
    int32_t differs = 0;
    for (unsigned i = 0; i < FK_WINDOW; i++) differs |= samples[i] ^ fk_marked(samples[i]);
    return !differs;
}

int fk_lacks_notes(const int16_t *samples, const int16_t *held) {
    fk_terms terms;
    // Coarse samples can bear the mark by their pattern, but then they do not vary in the bits that make it.
    int32_t varies = 0;
    for (unsigned i = 0; i < FK_WINDOW; i++) varies |= samples[i] ^ samples[0];
    return (varies & 15) == 15 && all_marked(samples) && !fk_read_terms(&terms, held, 0);
}

void fk_assess(fk_estimate *estimate, fk_monitor *monitor, const fk_table *table, const int16_t *samples,
               const int16_t *held, unsigned own_ceiling) {
    int healthy = 1;
    fk_wipe(estimate, sizeof *estimate);
    for (unsigned start = 0; healthy && start < table->length; start += FK_WINDOW) {
        fk_terms terms;
        const int noted = fk_read_terms(&terms, held ? held + start : NULL, own_ceiling);
        estimate->ceiling += terms.ceiling;
        estimate->paid_bits = fk_max(estimate->paid_bits, terms.paid_bits);
        estimate->any_spread = noted && terms.pace != FK_WHITENED;
        healthy = !assess_window(estimate, monitor, table, samples + start, noted ? held + start : NULL, &terms);
    }
    estimate->stale = estimate->stale * FK_WINDOW >> table->stages;
    if (!healthy) estimate->debit = FK_E_HEALTH;
}

#endif
