// Finds the distance at which the past best matches the window. Signs alone sift the 959 lags, 64 at a time in two
// words, and only the few that pass are measured in full.
#include "fk_monitor.h"

#if FK_CONDITIONING

// How far from 32 the count of agreeing signs must be. Chance has a deviation of 4, and gets this far at one lag in 30.
#define LEAST_EXCESS 9
#define EXCESS_SLACK 4 // a lag is measured if it comes this close to the best count so far
#define HANDICAP 80    // for each doubling of the lag, since far ones are many; in 1/4096 of the squared correlation

// The number of set bits in two words.
static int32_t count_bits(uint32_t a, uint32_t b) {
    a -= a >> 1 & 0x55555555;
    b -= b >> 1 & 0x55555555;
    a = (a & 0x33333333) + (a >> 2 & 0x33333333) + (b & 0x33333333) + (b >> 2 & 0x33333333);
    return (int32_t)(((a & 0x0f0f0f0f) + (a >> 4 & 0x0f0f0f0f)) * 0x01010101 >> 24);
}

// Moves 64 signs one sample into the past.
static inline void take_sign(uint32_t signs[2], const int8_t *sample, int32_t slope) {
    signs[1] = signs[1] << 1 | signs[0] >> 31;
    signs[0] = signs[0] << 1 | (uint32_t)fk_innovation(sample, slope) >> 31;
}

// In 1/4096.
static int32_t squared_correlation(const int8_t *now, const int8_t *past, int32_t slope) {
    int32_t product = 0, energy = 1, past_energy = 1; // within 2^22
    for (unsigned i = 0; i < FK_WINDOW; i++) {
        const int32_t ours = fk_innovation(now + i, slope), theirs = fk_innovation(past + i, slope);
        product += ours * theirs;
        energy += ours * ours;
        past_energy += theirs * theirs;
    }
    return fk_ratio(product, energy) * fk_ratio(product, past_energy) >> 12;
}

int32_t fk_best_lag(const int8_t *now, int32_t seen, int32_t slope) {
    const int32_t farthest = fk_min(seen - 16, FK_PAST - 1);
    int32_t best = 1, best_score = 0, bar = LEAST_EXCESS;
    uint32_t signs[2] = {0, 0};
    for (int32_t i = FK_WINDOW; i--;) take_sign(signs, now + i, slope);
    const uint32_t low = signs[0], high = signs[1];
    for (int32_t lag = 1; lag <= farthest; lag++) {
        take_sign(signs, now - lag, slope);
        const int32_t excess = fk_abs(count_bits(signs[0] ^ low, signs[1] ^ high) - FK_WINDOW / 2);
        if (excess < bar || lag == 1) continue;
        bar = fk_max(bar, excess - EXCESS_SLACK);
        const int32_t score = squared_correlation(now, now - lag, slope) - HANDICAP * fk_octave((uint32_t)lag);
        if (score > best_score) {
            best = lag;
            best_score = score;
        }
    }
    return best;
}

#endif
