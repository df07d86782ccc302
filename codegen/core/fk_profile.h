// A profile's bytes, and what the files of the front end share. docs/profiles.md gives the format.
#ifndef FK_PROFILE_H
#define FK_PROFILE_H

#include "fk_internal.h"

// Where each field begins. Two bytes changed their meaning in version 2, which also added the last five fields.
enum fk_profile_field {
    FK_PROFILE_VERSION = 4,
    FK_PROFILE_KIND_OF_READING = 5,
    FK_PROFILE_COMPONENTS = 6,
    FK_PROFILE_AVERAGE = 7, // probes in a sample; its base-2 logarithm in version 1
    FK_PROFILE_WIDTH = 8,
    FK_PROFILE_STEP = 10,
    FK_PROFILE_PAID_BITS = 12,
    FK_PROFILE_SHIFT = 14,
    FK_PROFILE_ADAPTIVE = 15,    // version 1
    FK_PROFILE_DOMAIN = 15,      // version 2
    FK_PROFILE_BURST_SHIFT = 16, // version 1
    FK_PROFILE_LEVEL_SHIFT = 16, // version 2
    FK_PROFILE_CEILING = 18,
    FK_PROFILE_HEADER_1 = 88, // the size of a version 1 header; bytes 17 and 20 to 87 are the host's
    FK_PROFILE_CONTEXTS = 88,
    FK_PROFILE_UNSEEN_BITS = 90,
    FK_PROFILE_FRESH_LIMIT = 92,
    FK_PROFILE_PACE = 93,
    FK_PROFILE_CURVE = 94,
    FK_PROFILE_HEADER_2 = 128
};

// After the header come four bytes for each component: two predictor taps in version 1, a scale in version 2.
#define FK_COMPONENT_BYTES 4
#define FK_CURVE_KNOTS 17 // every half deviation from -4 to 4
#define FK_VALUE_LIMIT (1 << 19)

enum fk_reading_kind { FK_LEVEL, FK_AMPLITUDE, FK_COMPLEX };

// What amplitudes and complex readings become before they are weighted. Relative sizes are divided by the probe's mean
// size, which removes a receiver's hidden gain.
enum fk_domain { FK_LOG_POWER, FK_SIZE, FK_RELATIVE_SIZE };

// A running mean that moves 1/2^shift of the way to each new value.
static inline int32_t fk_follow(int32_t mean, int32_t value, int32_t shift) {
    return mean + ((value - mean + (1 << shift >> 1)) >> shift);
}

// The two transforms. Each takes one probe's components, and returns how many samples it wrote or an error. They
// write only the upper byte of each `held`.
int fk_whiten(int16_t *samples, int16_t *held, fk_frontend *frontend, const int32_t *values, const int16_t *readings);
int fk_centre(int16_t *samples, int16_t *held, fk_frontend *frontend, const int32_t *values, uint32_t context,
              uint32_t time);

#endif
