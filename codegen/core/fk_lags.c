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

// The window, as each lag is compared with it, and the signs of the past at the lag at hand.
typedef struct {
    uint32_t signs[2], past_signs[2]; // the earliest sample is the lowest bit of the first word
    int32_t slope, energy;
    int16_t innovations[FK_WINDOW];
} window;

// Moves 64 signs one sample into the past.
static FK_INLINE void take_sign(uint32_t signs[2], int32_t innovation) {
    signs[1] = signs[1] << 1 | signs[0] >> 31;
    signs[0] = signs[0] << 1 | (uint32_t)innovation >> 31;
}

// Goes on to the next lag, whose first sample is `past`. Returns how far the count of agreeing signs is from half.
static FK_INLINE int32_t next_excess(window *w, const int8_t *past) {
    take_sign(w->past_signs, fk_innovation(past, w->slope));
    return fk_abs(count_bits(w->past_signs[0] ^ w->signs[0], w->past_signs[1] ^ w->signs[1]) - FK_WINDOW / 2);
}

// In 1/4096.
FK_HOT static int32_t squared_correlation(const window *w, const int8_t *past) {
    int32_t product = 0, energy = 1; // within 2^22
    int32_t before = past[-1], i = 0;
    do {
        const int32_t sample = past[i], theirs = fk_unpredicted(sample, before, w->slope);
        product += w->innovations[i] * theirs;
        energy += theirs * theirs;
        before = sample;
    } while (++i < FK_WINDOW);
    return fk_ratio(product, w->energy) * fk_ratio(product, energy) >> 12;
}

int32_t fk_best_lag(const int8_t *now, int32_t seen, int32_t slope) {
    const int32_t farthest = fk_min(seen - 16, FK_PAST - 1);
    int32_t best = 1, best_score = 0, bar = LEAST_EXCESS;
    window w;
    w.signs[0] = w.signs[1] = 0, w.slope = slope, w.energy = 1;
    for (int32_t i = FK_WINDOW; i--;) {
        const int32_t innovation = fk_innovation(now + i, slope);
        w.innovations[i] = (int16_t)innovation;
        w.energy += innovation * innovation;
        take_sign(w.signs, innovation);
    }
    w.past_signs[0] = w.signs[0], w.past_signs[1] = w.signs[1];
    for (int32_t lag = 1; lag <= farthest; lag++) {
        const int32_t excess = next_excess(&w, now - lag);
        if (excess < bar || lag == 1) continue;
        bar = fk_max(bar, excess - EXCESS_SLACK);
        const int32_t score = squared_correlation(&w, now - lag) - HANDICAP * fk_octave((uint32_t)lag);
        if (score > best_score) {
            best = lag;
            best_score = score;
        }
    }
    fk_wipe(&w, sizeof w);
    return best;
}

#endif
