// The transform of a version 2 profile: averages each context's probes, and removes that context's own level.
//
// Nothing else is subtracted. What follows from earlier samples stays in, where it helps Bob, and the monitor debits
// it.
#include "fk_profile.h"

#if FK_CONDITIONING

#define SILENT_PROBES 2  // of a new context: they only set its level
#define OUTLIER 8        // deviations
#define COUNT_LIMIT 1023 // more samples than the slowest running level has in it
#define LEVEL_ERROR 46   // 64 (1/2) log2(e); see level_debit()
#define TICK_SHIFT 6     // waits count in 64 us, so that 16 bits span four seconds
#define STAIRS_LIMIT 24  // bits; a flat step against a bell is worth 16
#define MEAN_BITS 4      // levels have these extra bits, so that a slow running mean does not stall

// The context's first slot, or NULL if it is new and there is no room.
static fk_slot_state *find_context(fk_frontend *f, uint32_t context) {
    fk_slot_state *slot = f->state.slots;
    for (unsigned left = f->contexts; left; left--, slot += f->components) {
        if (slot->context == context) return slot;
    }
    if (f->contexts == fk_load16(f->profile + FK_PROFILE_CONTEXTS)) return NULL;
    f->contexts++;
    slot->context = context;
    return slot;
}

// `ratio` is in 1/4096 of a deviation. The profile's curve makes it close to normal.
static int32_t along_curve(const uint8_t *curve, int32_t ratio) {
    const int32_t place = fk_clamp(ratio + 4 * 4096, 0, 8 * 4096 - 1); // 2048 from knot to knot
    const uint8_t *knot = curve + 2 * (place >> 11);
    const int32_t low = fk_load_signed16(knot);
    return low + ((fk_load_signed16(knot + 2) - low) * (place & 2047) >> 11);
}

// A lone reading far from the level is a stray packet, which would cost Bob the whole block. The level stands in for
// it. A second one in a row is believed.
static int32_t without_outlier(fk_slot_state *slot, int32_t value, int32_t scale) {
    const int32_t level = slot->level >> MEAN_BITS;
    slot->doubted = !slot->doubted && fk_abs(value - level) > OUTLIER * scale;
    return slot->doubted ? level : value;
}

// The wait since the context's last sample, in octaves. With no times, probes are counted instead.
static unsigned age_class(fk_slot_state *slot, uint32_t probes, uint32_t time_us) {
    const uint16_t now = (uint16_t)(time_us ? time_us >> TICK_SHIFT : probes), waited = (uint16_t)(now - slot->time);
    slot->time = now;
    return (unsigned)fk_octave(waited);
}

// Someone who knows the true level can tell the error of a mean of n values. That is worth (1/2) log2(1 + 1/n) bits a
// sample, or 46/n bits in 64. With one series alone, the monitor's predictor sees the last eight of those values.
static uint16_t level_debit(const fk_frontend *f, uint32_t count) {
    const uint32_t in_mean = (uint32_t)fk_min((int32_t)count, 2 << f->profile[FK_PROFILE_LEVEL_SHIFT]);
    return (uint16_t)fk_divide(LEVEL_ERROR, in_mean + (f->contexts * f->components == 1 ? 8 : 0));
}

// Dither spreads a reading evenly over its step, which leaves stairs where the monitor assumes a bell. They are worth
// up to 8 (step / mean change)^2 bits in 64 samples. Averaging smooths them, and so does a sum of many columns.
static uint32_t stairs_debit(const fk_frontend *f) {
    const int32_t scale = (int32_t)fk_load32(f->per_component), step = (int32_t)fk_load16(f->profile + FK_PROFILE_STEP);
    const int32_t change = ((f->movement >> 4) * (scale >> 4) >> 4) * f->profile[FK_PROFILE_AVERAGE];
    if (f->width > 1 || 4 * step < change) return 0;
    const int32_t coarseness = fk_ratio(step, change + 1) >> 6; // in 1/64
    return (uint32_t)fk_min(coarseness * coarseness >> 9, STAIRS_LIMIT);
}

int fk_centre(int16_t *samples, int16_t *held, fk_frontend *f, const int32_t *values, uint32_t context,
              uint32_t time_us) {
    const uint8_t *const profile = f->profile;
    fk_slot_state *const first = find_context(f, context);
    if (!first) return FK_E_CONTEXTS;
    // The first slot keeps the counts for all the context's components.
    const uint32_t count = first->count, silent = first->settled < SILENT_PROBES;
    const uint32_t average = silent ? 1 : profile[FK_PROFILE_AVERAGE], complete = ++first->summed == average;
    // The monitor keeps sums for each class. With few contexts the classes are better spent on the components.
    const unsigned waited = complete ? age_class(first, f->probes, time_us) : 0;
    const unsigned age = f->components > f->contexts ? 0 : waited;
    const int32_t pace = fk_min(fk_octave(count + 1), profile[FK_PROFILE_LEVEL_SHIFT]); // a plain mean at first
    for (unsigned index = 0; index < f->components; index++) {
        fk_slot_state *const slot = first + index;
        const int32_t scale = (int32_t)fk_load32(f->per_component + FK_COMPONENT_BYTES * index);
        const int32_t value = fk_clamp(values[index], -FK_VALUE_LIMIT, FK_VALUE_LIMIT);
        slot->sum += (silent ? value : without_outlier(slot, value, scale)) + FK_VALUE_LIMIT; // never negative
        if (!complete) continue;
        const int32_t mean =
            (average == 1 ? slot->sum : (int32_t)fk_divide((uint32_t)slot->sum, average)) - FK_VALUE_LIMIT;
        const int32_t ratio = fk_signed_ratio(mean - (slot->level >> MEAN_BITS), scale);
        slot->sum = 0;
        slot->level = fk_follow(slot->level, mean * (1 << MEAN_BITS), pace);
        if (silent) continue;
        samples[index] = fk_marked(along_curve(profile + FK_PROFILE_CURVE, ratio));
        held[index] = (int16_t)(slot->last * 256 + (int32_t)((age + index) % FK_AGE_CLASSES << FK_AGE_AT));
        // The mean change from one sample to the next, in 1/4096 deviation, over about the last eight.
        f->movement = fk_follow(f->movement, fk_abs((samples[index] >> 8) - slot->last) * 128, f->movement ? 3 : 0);
        slot->last = (int8_t)(samples[index] >> 8);
    }
    if (!complete) return 0;
    first->summed = 0;
    first->count = (uint16_t)fk_min((int32_t)count + 1, COUNT_LIMIT);
    first->settled = (uint8_t)(first->settled + silent);
    if (silent) return 0;
    if (!fk_note_begins(&f->note, f->components)) return f->components; // only a new note reads the terms
    const uint32_t unseen_bits = fk_load16(profile + FK_PROFILE_UNSEEN_BITS) + level_debit(f, count) + stairs_debit(f);
    f->terms.unseen_bits = (uint16_t)fk_min((int32_t)unseen_bits, UINT16_MAX);
    f->terms.fresh_limit = profile[FK_PROFILE_FRESH_LIMIT];
    f->terms.pace = profile[FK_PROFILE_PACE];
    return f->components;
}

#endif
