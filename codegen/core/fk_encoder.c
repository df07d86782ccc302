// Alice's side of the code. A byte holds one position of all levels, so the levels are encoded together.
// Branches depend on the table alone, never on a sample.
#include "fk_internal.h"

// Returns the number of the sample's cell, by a binary search without branches: a step is masked away if the edge that
// it leads to is above the magnitude. Cells mirror about -1/2, so that a cell has as many integers as its mirror image.
unsigned fk_quantize(const fk_table *table, int32_t sample) {
    const uint32_t negative = 0 - ((uint32_t)sample >> 31), magnitude = (uint32_t)sample ^ negative;
    const uint32_t half = 1u << (table->levels - 1);
    const uint8_t *edge = table->edges;
    uint32_t step = half & ~1u; // in bytes
    do edge += step & ~(uint32_t)((int32_t)(magnitude - fk_load16(edge + step)) >> 31);
    while ((step >>= 1) > 1);
    return half + ((uint32_t)(edge - table->edges) >> 1 ^ negative);
}

// The paper's permutation P: puts the samples in bit-reversed order, then labels them.
void fk_label_block(uint8_t *labels, const fk_table *table, int16_t *samples) {
    for (unsigned i = 0, j = 0; i < table->length; i++) {
        const int16_t sample = samples[i < j ? j : i];
        if (i < j) samples[j] = samples[i];
        labels[i] = (uint8_t)fk_quantize(table, samples[i] = sample);
        unsigned bit = table->length; // j counts in bit-reversed order: this adds 1 at its top, and carries downwards
        do j ^= bit >>= 1;
        while (bit & ~j);
    }
}

// The polar transform takes the labels to u, and the convolution takes u to v.
void fk_encode(uint8_t *bits, const fk_table *table, const uint8_t *labels) {
    const unsigned length = table->length;
    uint8_t taps[FK_MAX_TAPS], *end = taps;
    fk_copy(bits, labels, length);
    for (unsigned half = 1; half < length; half *= 2) {
        unsigned i = half;
        do bits[i - half] ^= bits[i];
        while ((i = (i + 1) | half) < length);
    }
    for (unsigned delay = 1; delay < FK_MAX_TAPS; delay++) {
        if (table->polynomial >> delay & 1) *end++ = (uint8_t)delay;
    }
    // Downwards, so that each v is made from u bits that are not yet overwritten.
    for (int i = (int)length; --i;) {
        unsigned sum = bits[i];
        for (const uint8_t *tap = taps; tap != end && *tap <= i; tap++) sum ^= bits[i - *tap];
        bits[i] = (uint8_t)sum;
    }
}

unsigned fk_block_check(const fk_table *table, const uint8_t *labels, unsigned cold) {
    return fk_crc32(labels, table->length) & ((1u << fk_check_bits(table, cold)) - 1);
}

int32_t fk_frozen_bits(const fk_table *table, unsigned from, unsigned to) {
    const int32_t above = from == FK_NEVER ? table->levels * table->length : fk_key_bits(table, from);
    return above - fk_key_bits(table, to);
}

// Packs the bits whose rank is in (to, from], level by level and then by index, from each byte's lowest bit up.
// A rank below `lowest` wraps round in the unsigned difference, so one compare tests both ends.
void fk_pack_frozen(uint8_t *packed, const fk_table *table, const uint8_t *bits, unsigned from, unsigned to) {
    const unsigned lowest = to + 1, span = from - lowest;
    const uint8_t *rank = table->ranks;
    uint32_t byte =
        1u << 31; // bits enter at the top and push this marker down; it leaves the top byte when that is full
    for (unsigned level = 0; level < table->levels; level++) {
        const uint8_t *at = bits, *end = bits + table->length;
        do {
            if (*rank++ - lowest > span) continue;
            byte = byte >> 1 | (uint32_t)(*at >> level) << 31;
            if (byte << 8) {
                *packed++ = (uint8_t)(byte >> 24);
                byte = 1u << 31;
            }
        } while (++at != end);
    }
    const unsigned left = (unsigned)fk_frozen_bits(table, from, to) & 7;
    if (left) *packed = (uint8_t)(byte >> (32 - left));
}

// Adds to `bits`, which starts a block as zeros.
void fk_unpack_frozen(uint8_t *bits, const fk_table *table, const uint8_t *packed, unsigned from, unsigned to) {
    const uint8_t *ranks = table->ranks;
    unsigned byte = 1; // the bits not yet used, under a marker
    bits += table->length;
    for (unsigned level = 1; level < 1u << table->levels; level *= 2) {
        int32_t i = -table->length;
        ranks -= i;
        do {
            const unsigned rank = ranks[i];
            if (rank > to && rank <= from) {
                if (byte == 1) byte = *packed++ + 256u;
                if (byte << 31) bits[i] |= (uint8_t)level;
                byte >>= 1;
            }
        } while (++i < 0);
    }
}
