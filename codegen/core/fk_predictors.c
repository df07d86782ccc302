// Linear predictors of a window: from the samples just before, from one far lag, and from each context's last sample.
// Each is fitted after the fact, so what fitting gains on pure noise is taken off again.
#include "fk_monitor.h"

#if FK_CONDITIONING

#define ORDER 8
#define FINE 16                     // residuals have this many steps to a step of the history
#define RESIDUAL_LIMIT 2047         // keeps a window's sum of squares within 2^28
#define UNIT_SHIFT 18               // a residual of one deviation, squared, is 2^18
#define TAP_CHANCE (5 * FK_BIT / 4) // a fitted number gains 0.72 bit on noise; this also covers the choice of order
#define SPREAD_CHANCE (2 * FK_BIT)  // for a mean and a variance
#define RUN 8                       // samples that may have a variance of their own
#define RUNS_CHANCE (8 * FK_BIT)    // for the window's eight variances
#define LEAST_SLOPE 32              // in 1/128: two deviations of chance

typedef struct {
    int16_t forward[2 * FK_WINDOW], backward[2 * FK_WINDOW]; // what came before, then the window
    int16_t residual[FK_WINDOW];                             // of the best order
    int32_t first_reflection;
} lattice;

static int32_t energy_of(const int16_t *values, unsigned count) {
    int32_t energy = 1;
    while (count--) energy += values[count] * values[count];
    return energy;
}

// Puts the window, and a window's worth from `lag` before it, into the lattice. Half a step makes up for rounding down.
static void load(lattice *l, const int8_t *now, int32_t lag, int32_t slope) {
    const int8_t *before = now - fk_max(lag, FK_WINDOW);
    for (int32_t i = 0; i < 2 * FK_WINDOW; i++) {
        const int32_t value = FINE * fk_innovation(i < FK_WINDOW ? before + i : now + i - FK_WINDOW, slope) + FINE / 2;
        l->forward[i] = l->backward[i] = (int16_t)fk_clamp(value, -RESIDUAL_LIMIT, RESIDUAL_LIMIT);
    }
}

// One more tap, by Burg's method, for the samples from `first` on. Returns its reflection coefficient in 1/4096.
static int32_t add_tap(lattice *l, int32_t stride, int32_t first) {
    int32_t product = 0, energy = 2;
    for (int32_t i = FK_WINDOW; i < 2 * FK_WINDOW; i++) {
        const int32_t ahead = l->forward[i], behind = l->backward[i - stride];
        product += ahead * behind;
        energy += ahead * ahead + behind * behind;
    }
    const int32_t reflection = fk_signed_ratio(product, energy >> 1);
    for (int32_t i = 2 * FK_WINDOW - 1; i >= first; i--) {
        const int32_t ahead = l->forward[i], behind = l->backward[i - stride];
        l->forward[i] =
            (int16_t)fk_clamp(ahead - ((reflection * behind + 2048) >> 12), -RESIDUAL_LIMIT, RESIDUAL_LIMIT);
        l->backward[i] =
            (int16_t)fk_clamp(behind - ((reflection * ahead + 2048) >> 12), -RESIDUAL_LIMIT, RESIDUAL_LIMIT);
    }
    return reflection;
}

// The best gain from up to eight multiples of `lag`.
static int32_t trend(lattice *l, int32_t lag, int32_t chance) {
    const int32_t stride = fk_min(lag, FK_WINDOW), before = fk_log_of(energy_of(l->forward + FK_WINDOW, FK_WINDOW));
    int32_t best = 0;
    fk_copy(l->residual, l->forward + FK_WINDOW, sizeof l->residual);
    for (int32_t order = 1; order <= ORDER && order * stride <= FK_WINDOW; order++) {
        // Later taps need the residuals of only so many samples before the window.
        const int32_t reflection = add_tap(l, stride, fk_max(FK_WINDOW - (ORDER - order) * stride, stride));
        if (order == 1) l->first_reflection = reflection;
        chance += TAP_CHANCE;
        const int32_t gain = before - fk_log_of(energy_of(l->forward + FK_WINDOW, FK_WINDOW)) - chance;
        if (gain <= best) continue;
        best = gain;
        fk_copy(l->residual, l->forward + FK_WINDOW, sizeof l->residual);
    }
    return best;
}

// What a normal law with the window's own mean and variance gains. Twice the gain in nats is, for each sample,
// (mean square - 1) - ln(variance).
static int32_t spread_gain(const int16_t *values) {
    const int32_t energy = energy_of(values, FK_WINDOW);
    int32_t total = 0;
    for (unsigned i = 0; i < FK_WINDOW; i++) total += values[i];
    const int32_t offset = fk_abs(total) >> 3; // squared, it is the mean's part of the energy
    return (((energy >> 12) - 4096) * FK_LOG2_E >> 8) - (fk_log_of(energy - offset * offset) - (UNIT_SHIFT + 6) * 4096);
}

// What a variance for each run of eight gains over one for the window. A run may also take each sample to be as its
// forerunner was, for a bit: that is how a radio that lies still for a moment looks.
static int32_t runs_gain(const int16_t *residual, const int8_t *now, const int8_t *last) {
    int32_t gain = fk_log_of(energy_of(residual, FK_WINDOW)) - 3 * 4096 - RUNS_CHANCE;
    for (unsigned start = 0; start < FK_WINDOW; start += RUN) {
        int32_t moved = 1; // in steps of the history, where rounding alone gives about this much
        for (unsigned i = start; i < start + RUN; i++) moved += (now[i] - last[i]) * (now[i] - last[i]);
        gain -=
            fk_min(fk_log_of(energy_of(residual + start, RUN)) >> 3, (fk_log_of(FINE * FINE * moved) >> 3) + FK_BIT);
    }
    return fk_max(gain, 0);
}

// The sums fade by half with each window. So they follow a channel within a few windows, and stay within 2^26.
static void remember(fk_monitor *monitor, const int16_t *residual, const int8_t *now, const int8_t *last,
                     const uint8_t *ages) {
    fk_age_sums *const neighbours = monitor->by_age + FK_AGE_CLASSES;
    for (fk_age_sums *sums = monitor->by_age; sums <= neighbours; sums++) {
        sums->count >>= 1, sums->residual >>= 1, sums->product >>= 1, sums->last >>= 1, sums->change >>= 1;
    }
    for (int32_t i = 0; i < FK_WINDOW; i++) {
        fk_age_sums *const sums = monitor->by_age + ages[i];
        const int32_t error = residual[i] >> 2, guess = 4 * last[i] + 2, change = 4 * (now[i] - last[i]);
        sums->count += 16;
        sums->residual += error * error;
        sums->product += error * guess;
        sums->last += guess * guess;
        sums->change += change * change >> 1;
        neighbours->last += now[i - 1] * now[i - 1];
        neighbours->change += (now[i] - now[i - 1]) * (now[i] - now[i - 1]) >> 1;
    }
}

// What each context's last sample still gains, with a slope and a variance for each class of wait.
static int32_t context_gain(const fk_monitor *monitor, const uint8_t *ages) {
    int32_t log_variances[FK_AGE_CLASSES], count = 0, residual = 0, logs = 0;
    for (unsigned age = 0; age < FK_AGE_CLASSES; age++) {
        const fk_age_sums *sums = monitor->by_age + age;
        if (!sums->count) continue;
        const int32_t explained = fk_ratio(sums->product, sums->last + 1) * fk_ratio(sums->product, sums->residual + 1);
        // One more sample's worth is left unexplained, so that a class of one or two does not look certain.
        const int32_t left = fk_max(4096 - (explained >> 12), 0) + fk_ratio(16, sums->count + 1);
        log_variances[age] =
            fk_log_of(sums->residual) + fk_log_of(fk_min(left, 4096)) - 12 * 4096 - fk_log_of(sums->count);
        count += sums->count;
        residual += sums->residual;
    }
    for (unsigned i = 0; i < FK_WINDOW; i++) logs += log_variances[ages[i]];
    return fk_max(fk_log_of(residual) - fk_log_of(count) - (logs >> 6), 0);
}

void fk_predict(fk_gains *gains, fk_monitor *monitor, const int8_t *now, const int8_t *last, const uint8_t *ages) {
    lattice l;
    load(&l, now, 1, 0);
    const int32_t energy = energy_of(l.forward + FK_WINDOW, FK_WINDOW), spread = spread_gain(l.forward + FK_WINDOW);
    const int32_t about_zero =
        (((energy >> 12) - 4096) * FK_LOG2_E >> 8) - (fk_log_of(energy) - (UNIT_SHIFT + 6) * 4096);
    // The taps predict an offset too, so they build on the variance about zero, not on that about the mean.
    const int32_t near =
        fk_max(about_zero + trend(&l, 1, 0) + runs_gain(l.residual, now, last), spread) - SPREAD_CHANCE;
    gains->spread = fk_max(spread - SPREAD_CHANCE, 0);
    remember(monitor, l.residual, now, last, ages);

    // A smooth series matches its own past by chance, so far lags are judged on innovations.
    const int32_t reflection = l.first_reflection >> 5, slope = fk_abs(reflection) < LEAST_SLOPE ? 0 : reflection;
    int32_t far = 0;
    gains->lag = fk_best_lag(now, monitor->seen, slope);
    if (gains->lag > 1) {
        load(&l, now, gains->lag, slope);
        far = trend(&l, gains->lag, (fk_log_of(gains->lag) >> 5) + FK_BIT); // naming the lag costs its bits
    }
    gains->linear = fk_max(near, 0) - gains->spread + fk_max(far, context_gain(monitor, ages));
    fk_wipe(&l, sizeof l);
}

// One less the correlation of samples with their forerunners, in 1/4096.
static int32_t change_of(const fk_age_sums *sums) { return fk_ratio(sums->change, sums->last + 1); }

// Fading is smooth in its complex gain, of which readings show only the size. Someone who tracks that gain predicts far
// better than any linear rule, unless the samples are far apart. What he gains goes with 1/distance^2, which for
// samples that correlate by r goes with r/(1 - r). The profile's pace is the factor.
int32_t fk_stale_share(int32_t change, int32_t pace) {
    return change >= 4096 ? 0 : fk_min(fk_ratio(4096 - change, change + 1) * (pace - FK_LINEAR_SOURCE) >> 10, 256);
}

// Each sample is judged by the closer of its context's last sample and the sample just before it.
int32_t fk_window_stale_share(const fk_monitor *monitor, const uint8_t *ages, int32_t pace) {
    const int32_t most = change_of(monitor->by_age + FK_AGE_CLASSES);
    int32_t shares[FK_AGE_CLASSES], total = 0;
    for (unsigned age = 0; age < FK_AGE_CLASSES; age++) {
        shares[age] = fk_stale_share(fk_min(change_of(monitor->by_age + age), most), pace);
    }
    for (unsigned i = 0; i < FK_WINDOW; i++) total += shares[ages[i]];
    return total >> 6;
}

#endif
