// Health tests, and an estimate of how much better than a uniform guess a block can be predicted.
//
// Each predictor is fitted to 64 samples after the fact. Its gain, less what fitting gains on pure noise, is debited.
// Values are samples in 1/32 of a deviation; gains are in 1/128 bit.
#include "fk_internal.h"

#if FK_CONDITIONING

#define WINDOW 64
#define NOW (FK_HISTORY - WINDOW)
#define BIT 128
#define LOOPING (440 * BIT) // about 59 of 64 samples repeat exactly

static int32_t log2_of(int32_t value) { return fk_log2((uint32_t)fk_max(value, 1)); }

// Labels that fill few cells, by their collisions; or -1 from the repetition count and proportion tests.
static int32_t crowding(fk_monitor *monitor, const fk_table *table, const int16_t *samples) {
    const unsigned first = fk_quantize(table, samples[0]);
    int32_t collisions = 0, pairs = 0, alike = 0, stuck = 0;
    for (unsigned i = 0; i < WINDOW; i++) {
        const unsigned label = fk_quantize(table, samples[i]);
        monitor->run = (uint8_t)(label == monitor->last_label ? fk_min(monitor->run + 1, 32) : 1);
        monitor->last_label = (uint8_t)label;
        alike += label == first;
        stuck |= monitor->run == 32;
        if (monitor->counts[label] == 255 || monitor->counted == FK_HISTORY) {
            unsigned left = 0;
            for (unsigned cell = 0; cell < 256; cell++) left += monitor->counts[cell] >>= 1;
            monitor->counted = (uint16_t)left;
        }
        collisions += monitor->counts[label]++;
        pairs += monitor->counted++;
    }
    if (stuck || alike >= 56) return -1;
    const int32_t expected = (pairs >> table->levels) + 1;
    if (collisions <= expected + (int32_t)fk_sqrt(12 * (uint32_t)expected)) return 0;
    return 2 * (log2_of(collisions) - log2_of(expected));
}

// The distance at which the past best matches the window, with a handicap for the many far ones.
static int32_t best_lag(const int8_t *now, int32_t seen) {
    int32_t best = 1, best_score = INT32_MIN, energy = 0, handicap = 0; // energy <= 2^20
    for (int32_t i = 0; i < WINDOW; i++) energy += now[i] * now[i];
    for (int32_t lag = 1; lag <= fk_min(seen - 16, NOW); lag++) {
        const int8_t *past = now - lag;
        int32_t product = 0;
        if (!(lag & (lag - 1))) handicap += 5;
        energy += past[0] * past[0] - past[WINDOW] * past[WINDOW];
        for (int32_t i = 0; i < WINDOW; i++) product += now[i] * past[i];
        const uint32_t size = (uint32_t)fk_abs(product) >> 6;
        const int32_t score = (int32_t)(size * size / (((uint32_t)energy >> 4) + 1)) - handicap;
        if (score > best_score) {
            best = lag;
            best_score = score;
        }
    }
    return best;
}

// Samples that land near a guess too often, anywhere or at fixed places in a period of up to eight.
static int32_t closeness(const int8_t *now, const int8_t *guesses) {
    // For each reach: the count that chance reaches once in 1000 windows, and what a hit and a miss cost an ideal
    // source, in 1/4096 bit.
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
                for (unsigned i = phase; i < WINDOW; i += period, places++) {
                    hits += fk_abs(now[i] - guesses[i]) <= tests[test].reach;
                }
                const int32_t misses = places - hits;
                gain +=
                    hits * (tests[test].hit_cost + log2_of(hits)) + misses * (tests[test].miss_cost + log2_of(misses));
                gain -= places * log2_of(places) + 4096;
                all_hits += hits;
            }
            if (all_hits < tests[test].rare) break;
            best = fk_max(best, gain >> 5);
        }
    }
    return best;
}

// Linear prediction from up to eight multiples of `lag`, by Burg's lattice. Sums of squares stay within 2^29.
static int32_t trend(const int8_t *now, int32_t lag, int32_t chance) {
    int16_t forward[2 * WINDOW], backward[2 * WINDOW];
    const int32_t stride = fk_min(lag, WINDOW);
    int32_t before = 1, best = 0;
    for (int32_t i = 0; i < WINDOW; i++) {
        forward[i] = backward[i] = (int16_t)(16 * now[i - WINDOW - (lag - stride)]);
        forward[WINDOW + i] = backward[WINDOW + i] = (int16_t)(16 * now[i]);
        before += 256 * now[i] * now[i];
    }
    for (int32_t order = 1; order <= 8 && order * stride <= WINDOW; order++) {
        int32_t product = 0, energy = 1, after = 1;
        for (int32_t i = WINDOW; i < 2 * WINDOW; i++) {
            product += forward[i] * backward[i - stride];
            energy += forward[i] * forward[i] + backward[i - stride] * backward[i - stride];
        }
        uint32_t size = (uint32_t)fk_abs(product);
        for (; energy >= 1 << 17; energy >>= 1) size >>= 1;
        const int32_t reflection = (int32_t)((size << 13) / (uint32_t)energy) * (product > 0 ? 1 : -1);
        for (int32_t i = 2 * WINDOW - 1; i >= stride; i--) {
            const int32_t ahead = forward[i], behind = backward[i - stride];
            forward[i] = (int16_t)fk_clamp(ahead - ((reflection * behind + 2048) >> 12), -2047, 2047);
            backward[i] = (int16_t)fk_clamp(behind - ((reflection * ahead + 2048) >> 12), -2047, 2047);
            if (i >= WINDOW) after += forward[i] * forward[i];
        }
        chance += 5 * BIT / 4;
        best = fk_max(best, log2_of(before) - log2_of(after) - chance);
    }
    return best;
}

// What a normal law fitted to 2^shift values gains over the standard one. `spread` is `squares` less the mean's.
static int32_t surprise(int32_t squares, int32_t spread, int32_t shift) {
    return (((squares >> shift) * 369 >> 6) - 5909 - (log2_of(spread + 1) - (10 + shift) * 4096)) >> (6 - shift);
}

// One mean and spread for the window, or a spread for each run of eight.
static int32_t level_and_spread(const int8_t *now) {
    int32_t total = 0, squares = 0, bursts = 0;
    for (const int8_t *group = now; group < now + WINDOW; group += 8) {
        int32_t part = 0;
        for (unsigned i = 0; i < 8; i++) {
            total += group[i];
            part += group[i] * (group[i] + 1); // about the middle of its step
        }
        squares += part;
        bursts += surprise(part, part, 3);
    }
    const int32_t mean = fk_abs(total + 32) >> 3;
    return fk_max(fk_max(surprise(squares, squares - mean * mean, 6) - 2 * BIT, bursts - 8 * BIT), 0);
}

static void coarsen(int8_t *out, const int16_t *samples) {
    for (unsigned i = 0; i < WINDOW; i++) out[i] = (int8_t)(samples[i] >> 8);
}

int32_t fk_assess(fk_monitor *monitor, const fk_table *table, const int16_t *samples, const int16_t *held) {
    int8_t *now = monitor->history + NOW, unmoved[WINDOW];
    int32_t debit = 0;
    for (unsigned start = 0; start < table->length; start += WINDOW) {
        for (unsigned i = 0; i < NOW; i++) monitor->history[i] = monitor->history[i + WINDOW];
        coarsen(now, samples + start);
        monitor->seen = (uint16_t)fk_min(monitor->seen + WINDOW, FK_HISTORY);
        const int32_t crowded = crowding(monitor, table, samples + start), lag = best_lag(now, monitor->seen);
        int32_t repeats = fk_max(closeness(now, now - 1), closeness(now, now - lag));
        if (crowded < 0 || repeats > LOOPING) return FK_E_HEALTH;
        if (held) {
            coarsen(unmoved, held + start);
            repeats = fk_max(repeats, closeness(now, unmoved));
        }
        const int32_t linear = trend(now, 1, 0) + (lag > 1 ? trend(now, lag, (log2_of(lag) >> 5) + BIT) : 0);
        const int32_t gain = fk_max(linear, repeats) + fk_max(level_and_spread(now), crowded);
        debit += 2 + ((gain + (gain >> 3) + BIT / 2) >> 7); // the margin: an eighth, and two bits
    }
    return debit;
}

#endif
