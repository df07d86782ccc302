// From a probe's readings to its components, and on through the transform of the profile's version to samples.
// Every step looks only at the past, so the front end hides no structure from the monitor by spreading it over time.
#include "fk_profile.h"

#if FK_CONDITIONING

#define MAX_WIDTH 256
#define MAX_WEIGHTS 2048
#define PART_LIMIT 23000 // two squares of this stay below 2^30

static int transform_is_valid(const uint8_t *profile, const uint8_t *per_component, unsigned components) {
    const uint8_t *const end = per_component + FK_COMPONENT_BYTES * components;
    if (profile[FK_PROFILE_VERSION] == 1) {
        for (const uint8_t *tap = per_component; tap < end; tap += 2) {
            if (fk_abs(fk_load_signed16(tap)) >= 512) return 0;
        }
        return profile[FK_PROFILE_AVERAGE] <= 7 && profile[FK_PROFILE_ADAPTIVE] <= 1 &&
               profile[FK_PROFILE_BURST_SHIFT] <= 4;
    }
    for (const uint8_t *scale = per_component; scale < end; scale += FK_COMPONENT_BYTES) {
        if (fk_load32(scale) - 1 >= FK_VALUE_LIMIT) return 0;
    }
    return profile[FK_PROFILE_AVERAGE] && profile[FK_PROFILE_DOMAIN] <= FK_RELATIVE_SIZE &&
           profile[FK_PROFILE_LEVEL_SHIFT] <= 8 && fk_load16(profile + FK_PROFILE_CONTEXTS) && profile[FK_PROFILE_PACE];
}

int fk_frontend_open(fk_frontend *f, const uint8_t *profile, size_t size, const uint8_t seed[FK_SEED_SIZE]) {
    fk_wipe(f, sizeof *f);
    const int error = fk_check_envelope(profile, size, "FKPF", FK_PROFILE_HEADER_1, 2);
    if (error) return error;
    const unsigned version = profile[FK_PROFILE_VERSION], kind = profile[FK_PROFILE_KIND_OF_READING];
    const unsigned components = profile[FK_PROFILE_COMPONENTS], width = fk_load16(profile + FK_PROFILE_WIDTH);
    const size_t header_size = version == 1 ? FK_PROFILE_HEADER_1 : FK_PROFILE_HEADER_2;
    if (kind > FK_COMPLEX || components < 1 || components > FK_MAX_COMPONENTS || components > width ||
        width > MAX_WIDTH || components * width > MAX_WEIGHTS || profile[FK_PROFILE_SHIFT] > 12 ||
        size != header_size + components * (FK_COMPONENT_BYTES + width) + 4 ||
        !transform_is_valid(profile, profile + header_size, components)) {
        return FK_E_DAMAGED;
    }
    if (version > 1 && components * fk_load16(profile + FK_PROFILE_CONTEXTS) > FK_MAX_SLOTS) return FK_E_CONTEXTS;
    f->profile = profile;
    f->per_component = profile + header_size;
    f->components = (uint8_t)components;
    f->width = (uint16_t)width;
    f->readings = (uint16_t)(kind == FK_COMPLEX ? 2 * width : width);
    f->terms.paid_bits = f->paid_bits = (uint16_t)fk_load16(profile + FK_PROFILE_PAID_BITS);
    f->terms.ceiling = f->ceiling = (uint16_t)fk_load16(profile + FK_PROFILE_CEILING);
    fk_copy(f->seed, seed, FK_SEED_SIZE);
    return 0;
}

void fk_frontend_restart(fk_frontend *f) {
    if (f->profile[FK_PROFILE_VERSION] == 1) {
        const int stale = f->probes ? FK_ALL_FRESH - f->terms.fresh_limit : 0;
        fk_wipe(&f->state.whitening, sizeof f->state.whitening);
        f->state.whitening.earlier_stale = (uint8_t)stale;
    }
    for (fk_slot_state *slot = f->state.slots; slot < f->state.slots + f->contexts * f->components; slot++) {
        slot->sum = slot->summed = slot->settled = 0;
    }
}

// Private, and uniform over one step of the readings.
static int32_t dither(fk_frontend *f, int32_t step) {
    if (!f->dither_left) {
        fk_sha256 hash;
        fk_store32(f->dither, f->draws++);
        fk_sha256_init(&hash);
        fk_sha256_update(&hash, f->seed, FK_SEED_SIZE);
        fk_sha256_update(&hash, f->dither, 4);
        fk_sha256_final(f->dither, &hash);
        f->dither_left = sizeof f->dither;
    }
    f->dither_left -= 2;
    return ((int32_t)(fk_load16(f->dither + f->dither_left) >> 2) - (1 << 13)) * step >> 14;
}

// A level, a size, or a log power in 1/4096 octave. Within 2^21.
static int32_t value_of(fk_frontend *f, const int16_t *readings, unsigned column, unsigned domain) {
    const unsigned kind = f->profile[FK_PROFILE_KIND_OF_READING];
    if (kind == FK_COMPLEX) {
        const int32_t real = fk_clamp(readings[2 * column], -PART_LIMIT, PART_LIMIT);
        const int32_t imaginary = fk_clamp(readings[2 * column + 1], -PART_LIMIT, PART_LIMIT);
        const uint32_t power = (uint32_t)(real * real + imaginary * imaginary + 1);
        return domain == FK_LOG_POWER ? fk_log2(power) : 16 * (int32_t)fk_sqrt(power);
    }
    const int32_t step = (int32_t)fk_load16(f->profile + FK_PROFILE_STEP);
    int32_t value = fk_clamp(readings[column] * (1 << f->profile[FK_PROFILE_SHIFT]), -(1 << 20), 1 << 20);
    if (step) value += dither(f, step);
    return kind == FK_AMPLITUDE && domain == FK_LOG_POWER ? 2 * fk_log2((uint32_t)fk_max(value, 1)) : value;
}

// Each component is a weighted sum of the columns, with weights in 1/128. Version 1 divides for its average here.
static void project(int32_t *values, fk_frontend *f, const int16_t *readings, unsigned version) {
    const unsigned domain = version == 1 ? FK_LOG_POWER : f->profile[FK_PROFILE_DOMAIN];
    const unsigned shift = 7u + (version == 1 ? f->profile[FK_PROFILE_AVERAGE] : 0);
    const uint8_t *const weights = f->per_component + FK_COMPONENT_BYTES * f->components;
    int32_t total = 1; // within 2^29, as is each sum
    fk_wipe(values, f->components * sizeof *values);
    for (unsigned column = 0; column < f->width; column++) {
        const int32_t value = value_of(f, readings, column, domain);
        const uint8_t *weight = weights + column;
        total += fk_abs(value);
        for (unsigned index = 0; index < f->components; index++, weight += f->width) {
            values[index] += value * ((*weight ^ 128) - 128) >> shift;
        }
    }
    for (unsigned index = 0; domain == FK_RELATIVE_SIZE && index < f->components; index++) {
        // In 1/2^19 of the total. The ratio has 15 bits, since it is taken to an eighth of the total.
        values[index] = 16 * fk_signed_ratio(values[index], (total >> 3) + 1);
    }
}

int fk_frontend_probe(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS], fk_frontend *f,
                      const int16_t *readings, uint32_t context, uint32_t time_us) {
    int32_t values[FK_MAX_COMPONENTS];
    if (!f->components) return FK_E_STATE;
    const unsigned version = f->profile[FK_PROFILE_VERSION];
    if (version == 1 && context) return FK_E_CONTEXTS;
    project(values, f, readings, version);
    f->probes++;
    const int made = version == 1 ? fk_whiten(samples, held, f, values, readings)
                                  : fk_centre(samples, held, f, values, context, time_us);
    for (int index = 0; index < made; index++) held[index] = (int16_t)(held[index] | fk_next_note(&f->note, &f->terms));
    fk_wipe(values, sizeof values);
    return made;
}

int fk_frontend_push(int16_t samples[FK_MAX_COMPONENTS], int16_t held[FK_MAX_COMPONENTS], fk_frontend *f,
                     const int16_t *readings) {
    return fk_frontend_probe(samples, held, f, readings, 0, 0);
}

#endif
