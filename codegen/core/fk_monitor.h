// What the monitor's files share. They work on a window of 64 samples, in 1/32 of a deviation, that is preceded in
// memory by the samples before it. A gain is how much likelier a predictor makes the window than a standard normal
// source would, in 1/128 bit. In those units, the difference of two fk_log2() values is 32 log2 of their ratio: just
// what a window gains when its variance falls by that ratio.
#ifndef FK_MONITOR_H
#define FK_MONITOR_H

#include "fk_internal.h"

#define FK_BIT 128
#define FK_PAST (FK_HISTORY - FK_WINDOW) // samples before the window

static inline int32_t fk_log_of(int32_t value) { return fk_log2((uint32_t)fk_max(value, 1)); }

// The gains of linear predictors, each less what fitting gains on pure noise, and the lag that best repeats the window.
typedef struct {
    int32_t spread; // of the window's own mean and variance
    int32_t linear; // of earlier samples, beyond that
    int32_t lag;
} fk_gains;

// `last` has each sample's forerunner in its context, and `ages` the class of the wait between the two.
void fk_predict(fk_gains *gains, fk_monitor *monitor, const int8_t *now, const int8_t *last, const uint8_t *ages);

// The share of the window, in 1/256, that is only a closer look at fading already counted.
int32_t fk_window_stale_share(const fk_monitor *monitor, const uint8_t *ages, int32_t pace);

// A sample's innovation is what is left of it after `slope`/128 of the one before it.
static inline int32_t fk_unpredicted(int32_t sample, int32_t before, int32_t slope) {
    return sample - (slope * before >> 7);
}
static inline int32_t fk_innovation(const int8_t *sample, int32_t slope) {
    return fk_unpredicted(sample[0], sample[-1], slope);
}

// fk_lags.c: the lag at which the innovations match best, or 1.
int32_t fk_best_lag(const int8_t *now, int32_t seen, int32_t slope);

#endif
