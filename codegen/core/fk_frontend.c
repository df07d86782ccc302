// From raw probes to samples that are close to independent and Gaussian.
// Every step looks only at the past, so the front end hides no structure from the monitor by spreading it over time.
#include "fk_internal.h"

#if FK_CONDITIONING

#define HEADER_SIZE 88
#define STUCK 32 // identical probes in a row

enum kind { LEVEL, AMPLITUDE, COMPLEX };

int fk_frontend_open(fk_frontend *f, const uint8_t *profile, size_t size, const uint8_t seed[FK_SEED_SIZE]) {
    fk_wipe(f, sizeof *f);
    const int error = fk_check_envelope(profile, size, "FKPF", HEADER_SIZE);
    if (error) return error;
    const unsigned components = profile[6], width = fk_load16(profile + 8);
    if (profile[5] > COMPLEX || components < 1 || components > FK_MAX_COMPONENTS || components > width ||
        profile[7] > 7 || width > 256 || components * width > 2048 || profile[14] > 12 || profile[15] > 1 ||
        profile[16] > 4 || size != HEADER_SIZE + components * (4 + width) + 4) {
        return FK_E_DAMAGED;
    }
    f->predictors = profile + HEADER_SIZE;
    f->basis = f->predictors + 4 * components;
    for (const uint8_t *tap = f->predictors; tap < f->basis; tap += 2) {
        if (fk_abs(fk_load_signed16(tap)) >= 512) return FK_E_DAMAGED;
    }
    f->kind = profile[5];
    f->components = (uint8_t)components;
    f->average_shift = profile[7];
    f->width = (uint16_t)width;
    f->step = (uint16_t)fk_load16(profile + 10);
    f->paid_bits = (uint16_t)fk_load16(profile + 12);
    f->ceiling = (uint16_t)fk_load16(profile + 18);
    f->shift = profile[14];
    f->adaptive = profile[15];
    f->burst_shift = profile[16];
    f->readings = (uint16_t)(f->kind == COMPLEX ? 2 * width : width);
    f->gain = 256;
    fk_copy(f->seed, seed, FK_SEED_SIZE);
    return 0;
}

static int32_t follow(int32_t mean, int32_t value, int32_t shift) {
    return mean + ((value - mean + (1 << shift >> 1)) >> shift);
}

// |residual| / scale in 1/4096, below 10.
static int32_t ratio_of(int32_t residual, int32_t scale) {
    int32_t size = fk_abs(residual);
    for (; scale >= 1 << 14; scale >>= 1) size >>= 1;
    return size >= 10 * scale ? 40959 : (int32_t)(((uint32_t)size << 12) / (uint32_t)scale);
}

static int16_t compand(int32_t residual, int32_t ratio) {
    const uint8_t *entry = fk_compander + 2 * (ratio >> 10);
    const int32_t low = (int32_t)fk_load16(entry),
                  size = low + (((int32_t)fk_load16(entry + 2) - low) * (ratio & 1023) >> 10);
    return (int16_t)(residual < 0 ? ~size : size);
}

// Private and uniform over one step of the readings.
static int32_t noise(fk_frontend *f) {
    if (!f->dither_left) {
        fk_sha256 hash;
        fk_store32(f->dither, f->draws++);
        fk_sha256_init(&hash);
        fk_sha256_update(&hash, f->seed, FK_SEED_SIZE);
        fk_sha256_update(&hash, f->dither, 4);
        fk_sha256_final(f->dither, &hash);
        f->dither_left = 32;
    }
    f->dither_left -= 2;
    return ((int32_t)(fk_load16(f->dither + f->dither_left) >> 2) - 8192) * f->step >> 14;
}

// A level, or a log power in 1/4096 octave. Within 2^21.
static int32_t value_of(fk_frontend *f, const int16_t *readings, unsigned column) {
    if (f->kind == COMPLEX) {
        const int32_t real = fk_clamp(readings[2 * column], -23000, 23000);
        const int32_t imaginary = fk_clamp(readings[2 * column + 1], -23000, 23000);
        return fk_log2((uint32_t)(real * real + imaginary * imaginary + 1));
    }
    int32_t value = fk_clamp(readings[column] * (1 << f->shift), -(1 << 20), 1 << 20);
    if (f->step) value += noise(f);
    return f->kind == LEVEL ? value : 2 * fk_log2((uint32_t)fk_max(value, 1));
}

static int warming_up(const fk_frontend *f) { return f->rows <= (f->components == 1 ? 8 : 4); }

static int32_t predict(const fk_frontend *f, unsigned index) {
    const fk_component *state = &f->state[index];
    const int32_t last = state->last - state->mean; // within 2^20
    if (!f->adaptive) {
        const uint8_t *taps = f->predictors + 4 * index;
        return state->mean + (last * fk_load_signed16(taps) >> 8) +
               ((state->earlier - state->mean) * fk_load_signed16(taps + 2) >> 8);
    }
    // The correlation of neighbours is (1 - q^2) / (1 + q^2). Below 0.2 it is mostly chance, so it counts as 0.
    const uint32_t q = (uint32_t)fk_min(ratio_of(state->apart, state->together + 1) >> 4, 256);
    const int32_t correlation = (int32_t)(((65536 - q * q) << 8) / (65536 + q * q));
    return state->mean + (last * fk_max(correlation - ((256 - correlation) >> 2), 0) >> 8);
}

static void advance(int16_t *sample, int16_t *held, fk_frontend *f, unsigned index) {
    fk_component *state = &f->state[index];
    const int32_t value = fk_clamp(state->sum, -(1 << 19), 1 << 19);
    state->sum = 0;
    if (f->rows == 1) {
        state->mean = state->last = state->earlier = value;
        return;
    }
    const int32_t pace = fk_log2(f->rows) >> 12; // running means start as plain ones
    const int32_t prediction = predict(f, index), residual = value - prediction;
    int32_t scale;
    if (warming_up(f)) {
        scale = follow(state->scale, fk_abs(residual), fk_log2(f->rows - 1u) >> 12);
    } else {
        const int32_t expected = ((state->scale >> 4) * f->gain >> 4) + 1, ratio = ratio_of(residual, expected);
        const int32_t unmoved = state->last - prediction;
        // Dither must not pass a stuck radio off as a live one: zeros trip the health tests.
        *sample = f->repeats < STUCK ? compand(residual, ratio) : 0;
        *held = compand(unmoved, ratio_of(unmoved, expected));
        scale = follow(state->scale, (state->scale >> 4) * (ratio >> 4) >> 4, fk_min(pace, 5));
        if (f->burst_shift) f->gain = fk_clamp(follow(f->gain, f->gain * ratio >> 12, f->burst_shift), 16, 8191);
    }
    state->scale = fk_clamp(scale, 32, (1 << 20) - 1);
    state->together = follow(state->together, fk_abs(value + state->last - 2 * state->mean), pace);
    state->apart = follow(state->apart, fk_abs(value - state->last), pace);
    state->mean = follow(state->mean, value, pace);
    state->earlier = state->last;
    state->last = value;
}

int fk_frontend_push(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS], fk_frontend *f,
                     const int16_t *readings) {
    if (!f->components) return FK_E_STATE;
    const uint32_t fingerprint = fk_crc32((const uint8_t *)readings, f->readings * sizeof *readings);
    f->repeats = (uint8_t)(fingerprint == f->fingerprint ? fk_min(f->repeats + 1, STUCK) : 1);
    f->fingerprint = fingerprint;
    for (unsigned column = 0; column < f->width; column++) {
        const int32_t value = value_of(f, readings, column);
        for (unsigned index = 0; index < f->components; index++) {
            f->state[index].sum +=
                value * ((f->basis[index * f->width + column] ^ 128) - 128) >> (7 + f->average_shift);
        }
    }
    if (++f->summed < 1 << f->average_shift) return 0;
    f->summed = 0;
    f->rows = (uint8_t)fk_min(f->rows + 1, 64);
    for (unsigned index = 0; index < f->components; index++) advance(samples + index, held + index, f, index);
    return warming_up(f) ? 0 : f->components;
}

#endif
