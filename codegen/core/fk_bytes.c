// Byte and integer helpers. The core needs no C library.
#include "fk_internal.h"

#define MAGIC_SIZE 4 // the letters that begin a table or a profile
#define VERSION_AT MAGIC_SIZE
#define RATIO_BITS 12  // of fraction
#define RATIO_LIMIT 10 // as far as fk_compander goes

uint32_t fk_load32(const uint8_t *bytes) { return fk_load16(bytes) | fk_load16(bytes + 2) << 16; }

void fk_store16(uint8_t *bytes, uint32_t value) {
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

void fk_store32(uint8_t *bytes, uint32_t value) {
    fk_store16(bytes, value);
    fk_store16(bytes + 2, value >> 16);
}

// The two ranges must not overlap, unless they are the very same.
void fk_copy(void *to, const void *from, size_t size) {
    if (!size) return;
    do size--, ((uint8_t *)to)[size] = ((const uint8_t *)from)[size];
    while (size);
}

void fk_wipe(void *secret, size_t size) {
#if defined(__GNUC__)
    typedef uint32_t __attribute__((may_alias)) word;
    if (size && !(((uintptr_t)secret | size) & 3)) {
        word *at = secret, *const end = at + size / 4;
        do {
            *at++ = 0;
            FK_SETTLE(at); // needed for secrecy: the compiler must assume that this reads the word, so the store stays
        } while (at != end);
        return;
    }
#endif
    while (size) ((volatile uint8_t *)secret)[--size] = 0;
}

int fk_equal(const uint8_t *a, const uint8_t *b, size_t size) {
    uint32_t difference = 0;
    for (size_t i = 0; i < size; i++) difference |= (uint32_t)(a[i] ^ b[i]);
    return (int)((difference - 1) >> 31); // only 0 wraps round
}

// The CRC-32 of zlib, four bits at a time.
uint32_t fk_crc32(const uint8_t *bytes, size_t size) {
    static const uint32_t nibbles[16] = {
        0x00000000, 0x1db71064, 0x3b6e20c8, 0x26d930ac, 0x76dc4190, 0x6b6b51f4, 0x4db26158, 0x5005713c,
        0xedb88320, 0xf00f9344, 0xd6d6a3e8, 0xcb61b38c, 0x9b64c2b0, 0x86d3d2d4, 0xa00ae278, 0xbdbdf21c,
    };
    uint32_t crc = 0xffffffff;
    const uint8_t *end = bytes + size;
    if (size) do {
            crc ^= *bytes++;
            crc = crc >> 4 ^ nibbles[crc & 15];
            crc = crc >> 4 ^ nibbles[crc & 15];
        } while (bytes != end);
    return ~crc;
}

// Tables and profiles alike: four letters, a version, and a CRC-32 of it all at the end.
int fk_check_envelope(const uint8_t *bytes, size_t size, const char magic[4], size_t header_size, unsigned newest) {
    if (size < header_size + FK_CRC_SIZE || !fk_equal(bytes, (const uint8_t *)magic, MAGIC_SIZE)) return FK_E_DAMAGED;
    if (bytes[VERSION_AT] > newest) return FK_E_VERSION;
    return bytes[VERSION_AT] && fk_crc32(bytes, size - FK_CRC_SIZE) == fk_load32(bytes + size - FK_CRC_SIZE)
               ? 0
               : FK_E_DAMAGED;
}

// No branch depends on the value: Alice calls this on her samples' statistics.
// The first loop shifts the leading 1 up to bit 29, which gives the whole part. The second finds 12 bits of fraction:
// squaring a number in [1, 2) doubles its logarithm, so whether the square reaches 2 is the next bit.
int32_t fk_log2(uint32_t value) {
    uint32_t result = 29;
    for (uint32_t step = 16; step; step >>= 1) {
        uint32_t shift = step & (0 - (((value >> (30 - step)) - 1) >> 31));
        value <<= shift;
        result -= shift;
    }
    value >>= 15; // 2^14 <= value < 2^15
    for (unsigned i = 0; i < 12; i++) {
        value *= value;
        uint32_t bit = value >> 29;
        value >>= 14 + bit;
        result = 2 * result + bit;
    }
    return (int32_t)result;
}

uint32_t fk_sqrt(uint32_t value) {
    uint32_t root = 0;
    for (uint32_t bit = 1u << 14; bit; bit >>= 1) {
        if ((root + bit) * (root + bit) <= value) root += bit;
    }
    return root;
}

#if FK_CONDITIONING
// A Cortex-M0 cannot divide. This takes a step for each bit of the quotient, and spares the compiler's large routine.
uint32_t fk_divide(uint32_t dividend, uint32_t divisor) {
    uint32_t quotient = 0, bit = 1;
    for (; divisor <= dividend >> 4; bit <<= 4) divisor <<= 4;
    for (; divisor <= dividend >> 1; bit <<= 1) divisor <<= 1;
    do {
        if (dividend >= divisor) dividend -= divisor, quotient |= bit;
        divisor >>= 1;
    } while (bit >>= 1);
    return quotient;
}

int32_t fk_octave(uint32_t value) {
    int32_t octave = 0;
    while (value >>= 1) octave++;
    return octave;
}

int32_t fk_ratio(int32_t value, int32_t scale) {
    int32_t size = fk_abs(value);
    for (; scale >= 1 << 14; scale >>= 1) size >>= 1; // so that the dividend stays below 2^30
    if (size >= RATIO_LIMIT * scale) return (RATIO_LIMIT << RATIO_BITS) - 1;
    return (int32_t)fk_divide((uint32_t)size << RATIO_BITS, (uint32_t)scale);
}

int32_t fk_signed_ratio(int32_t value, int32_t scale) {
    const int32_t ratio = fk_ratio(value, scale);
    return value < 0 ? -ratio : ratio;
}
#endif
