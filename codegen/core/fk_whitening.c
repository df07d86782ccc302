// The transform of a version 1 profile: subtracts a prediction, and scales what is left. It knows one context.
// Its samples must stay as they are, bit for bit, to pair with version 1 boards.
#include "fk_profile.h"

#if FK_CONDITIONING

#define STUCK 32                   // identical probes in a row
#define SETTLED_ROWS 64            // the length of the running means
#define UNIT_GAIN 256              // of the quick correction to all scales, which follows bursts
#define LEAST_GAIN 16              // 1/16
#define MOST_GAIN 8191             // just below 32
#define LEAST_SCALE 32             // it is used in steps of 16, and must be able to grow again
#define MOST_SCALE ((1 << 20) - 1) // the largest difference of two values
#define SCALE_SHIFT 5              // a settled scale moves 1/32 of the way to each residual
#define FULL_CORRELATION 256       // a correlation of 1
#define KNOT_BITS 10               // fk_compander has a knot for each 1/4 of a ratio, which is in 1/4096
#define WARM_UP_ROWS 4             // that give no sample while the scales settle; twice as many for a lone component

// Turns a residual, whose tails are heavy, into a normal sample. `ratio` is its size over the mean size.
static int16_t compand(int32_t residual, int32_t ratio) {
    const uint8_t *knot = fk_compander + 2 * (ratio >> KNOT_BITS);
    const int32_t low = (int32_t)fk_load16(knot), high = (int32_t)fk_load16(knot + 2);
    const int32_t size = low + ((high - low) * (ratio & ((1 << KNOT_BITS) - 1)) >> KNOT_BITS);
    return (int16_t)(residual < 0 ? ~size : size);
}

static int warming_up(const fk_frontend *f) {
    return f->state.whitening.rows <= (f->components == 1 ? 2 : 1) * WARM_UP_ROWS;
}

// Of neighbouring values, in 1/256: (1 - q^2) / (1 + q^2), where q is their mean difference over their mean sum.
static int32_t correlation_of(const fk_component *state) {
    const uint32_t one_squared = FULL_CORRELATION * FULL_CORRELATION;
    const uint32_t q = (uint32_t)fk_min(fk_ratio(state->apart, state->together + 1) >> 4, FULL_CORRELATION);
    return (int32_t)fk_divide((one_squared - q * q) * FULL_CORRELATION, one_squared + q * q);
}

// The next value, from the last two by the profile's taps in 1/256; or, if it is adaptive, by the running correlation.
static int32_t predict(const fk_frontend *f, unsigned index, int32_t correlation) {
    const fk_component *state = &f->state.whitening.components[index];
    const int32_t last = state->last - state->mean; // within 2^20
    if (!f->profile[FK_PROFILE_ADAPTIVE]) {
        const uint8_t *taps = f->per_component + FK_COMPONENT_BYTES * index;
        return state->mean + (last * fk_load_signed16(taps) >> 8) +
               ((state->earlier - state->mean) * fk_load_signed16(taps + 2) >> 8);
    }
    // A correlation below 0.2 is mostly chance, so it counts as 0.
    return state->mean + (last * fk_max(correlation - ((FULL_CORRELATION - correlation) >> 2), 0) >> 8);
}

// Makes one component's sample from its finished row, and updates its running means. Returns its correlation with its
// last value.
static int32_t advance(int16_t *sample, int16_t *held, fk_frontend *f, unsigned index) {
    fk_whitening *const all = &f->state.whitening;
    fk_component *const state = &all->components[index];
    const int32_t value = fk_clamp(state->sum, -FK_VALUE_LIMIT, FK_VALUE_LIMIT);
    state->sum = 0;
    if (all->rows == 1) {
        state->mean = state->last = state->earlier = value;
        all->gain = UNIT_GAIN;
        return 0;
    }
    const int32_t pace = fk_octave(all->rows); // a mean of n rows moves about 1/n of the way, as a plain average does
    const int32_t correlation = correlation_of(state);
    const int32_t prediction = predict(f, index, correlation), residual = value - prediction;
    int32_t scale;
    if (warming_up(f)) {
        scale = fk_follow(state->scale, fk_abs(residual), fk_octave(all->rows - 1u));
    } else {
        // The gain is in 1/256 and the ratio in 1/4096. Shifts of 4 divide those out early, so products fit 31 bits.
        const int32_t expected = ((state->scale >> 4) * all->gain >> 4) + 1, ratio = fk_ratio(residual, expected);
        const int32_t unmoved = state->last - prediction, burst_shift = f->profile[FK_PROFILE_BURST_SHIFT];
        // Dither must not pass a stuck radio off as a live one: zeros trip the health tests.
        *sample = all->repeats < STUCK ? compand(residual, ratio) : 0;
        *held = (int16_t)(compand(unmoved, fk_ratio(unmoved, expected)) & ~0xff);
        scale = fk_follow(state->scale, (state->scale >> 4) * (ratio >> 4) >> 4, fk_min(pace, SCALE_SHIFT));
        if (burst_shift)
            all->gain = fk_clamp(fk_follow(all->gain, all->gain * ratio >> 12, burst_shift), LEAST_GAIN, MOST_GAIN);
    }
    state->scale = fk_clamp(scale, LEAST_SCALE, MOST_SCALE);
    state->together = fk_follow(state->together, fk_abs(value + state->last - 2 * state->mean), pace);
    state->apart = fk_follow(state->apart, fk_abs(value - state->last), pace);
    state->mean = fk_follow(state->mean, value, pace);
    state->earlier = state->last;
    state->last = value;
    return correlation;
}

int fk_whiten(int16_t *samples, int16_t *held, fk_frontend *f, const int32_t *values, const int16_t *readings) {
    fk_whitening *const all = &f->state.whitening;
    const uint32_t fingerprint = fk_crc32((const uint8_t *)readings, f->readings * sizeof *readings);
    all->repeats = (uint8_t)(fingerprint == all->fingerprint ? fk_min(all->repeats + 1, STUCK) : 1);
    all->fingerprint = fingerprint;
    for (unsigned index = 0; index < f->components; index++) all->components[index].sum += values[index];
    if (++all->summed < 1 << f->profile[FK_PROFILE_AVERAGE]) return 0;
    all->summed = 0;
    all->rows = (uint8_t)fk_min(all->rows + 1, SETTLED_ROWS);
    uint32_t change = 0;
    for (unsigned index = 0; index < f->components; index++) {
        change += (uint32_t)(FULL_CORRELATION - advance(samples + index, held + index, f, index));
    }
    // Whitening hides the channel's pace from the monitor, so the fresh share is found here. The change goes from 1/256
    // to 1/4096.
    const int32_t most = FK_ALL_FRESH - (all->rows < SETTLED_ROWS ? all->earlier_stale : 0);
    const int32_t stale = fk_stale_share((int32_t)fk_divide(16 * change, f->components), FK_DEFAULT_PACE);
    f->terms.fresh_limit = (uint8_t)fk_clamp(FK_ALL_FRESH - stale, 0, most);
    return warming_up(f) ? 0 : f->components;
}

#endif
