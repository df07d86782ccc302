// Any profile. Its size must be the one that its version, components and width give; the cases are as in tables.c,
// with VERSION in the place of STAGES.
#include "prove.h"

#include "fk_profile.h"

/*@ requires 1 <= components <= FK_MAX_COMPONENTS;
    requires \valid_read(profile + (0 .. FK_PROFILE_HEADER_1 - 1));
    requires per_component == profile + (profile[FK_PROFILE_VERSION] == 1 ? FK_PROFILE_HEADER_1 : FK_PROFILE_HEADER_2);
    requires \valid_read(per_component + (0 .. FK_COMPONENT_BYTES * components - 1));
    assigns \result \from components; */
static int transform_is_valid(const uint8_t *profile, const uint8_t *per_component, unsigned components);

#include "fk_frontend.c"

#define LEAST_1 97 // the size of the smallest profile of each version
#define LEAST_2 137
#define MOST 2400 // the largest profile has 2,244 bytes

static int open_as(size_t size, size_t room, int version, int components, int width_low, int width_high) {
    INPUT(bytes, MOST, room);
    INPUT(seed, FK_SEED_SIZE, FK_SEED_SIZE);
    fk_frontend frontend;
    if (room > FK_PROFILE_WIDTH + 1) {
        bytes[FK_PROFILE_VERSION] = version, bytes[FK_PROFILE_COMPONENTS] = components;
        bytes[FK_PROFILE_WIDTH] = width_low, bytes[FK_PROFILE_WIDTH + 1] = width_high;
    }
    const int error = fk_frontend_open(&frontend, bytes, size, seed);
    return error;
}

static void refuse(size_t size, size_t room, int version, int components, int width_low, int width_high) {
    const int error = open_as(size, room, version, components, width_low, width_high);
    //@ assert error < 0;
}

#ifdef VERSION
static void try_shape(int version, int components, int width) {
    const size_t header = version == 1 ? FK_PROFILE_HEADER_1 : FK_PROFILE_HEADER_2;
    const size_t size = header + components * (FK_COMPONENT_BYTES + width) + 4;
    if (components > width || components * width > MAX_WEIGHTS) {
        refuse(ANY(LEAST_1, MOST), MOST, version, components, width & 255, width >> 8);
        return;
    }
    if (!open_as(size, size, version, components, width & 255, width >> 8)) Frama_C_show_each_accepted();
    if (size > LEAST_1) refuse(ANY(LEAST_1, size - 1), MOST, version, components, width & 255, width >> 8);
    refuse(ANY(size + 1, MOST), MOST, version, components, width & 255, width >> 8);
}

static void try_widths(int version, int components) {
    //@ loop unroll 300;
    for (int width = 0; width <= MAX_WIDTH; width++) try_shape(version, components, width);
}

void main(void) {
    //@ loop unroll 300;
    for (int components = 1; components <= FK_MAX_COMPONENTS; components++) try_widths(VERSION, components);
}
#else
static void try_transform(int version, unsigned components) {
    const size_t header = version == 1 ? FK_PROFILE_HEADER_1 : FK_PROFILE_HEADER_2;
    INPUT(bytes, MOST, header + FK_COMPONENT_BYTES * components);
    bytes[FK_PROFILE_VERSION] = version;
    if (transform_is_valid(bytes, bytes + header, components)) Frama_C_show_each_accepted();
}

void main(void) {
    //@ loop unroll 300;
    for (size_t size = 0; size < LEAST_2; size++) {
        refuse(size, size, size < LEAST_1 ? ANY(0, 255) : 2, ANY(0, 255), ANY(0, 255), ANY(0, 255));
    }
    refuse(ANY(LEAST_1, MOST), MOST, 0, ANY(0, 255), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST_1, MOST), MOST, ANY(3, 255), ANY(0, 255), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST_1, MOST), MOST, ANY(1, 2), 0, ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST_1, MOST), MOST, ANY(1, 2), ANY(FK_MAX_COMPONENTS + 1, 255), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST_1, MOST), MOST, ANY(1, 2), ANY(0, 255), ANY(1, 255), 1);
    refuse(ANY(LEAST_1, MOST), MOST, ANY(1, 2), ANY(0, 255), ANY(0, 255), ANY(2, 255));
    //@ loop unroll 300;
    for (int shape = 0; shape < 2 * FK_MAX_COMPONENTS; shape++) try_transform(1 + shape % 2, 1 + shape / 2);
}
#endif
