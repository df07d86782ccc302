// The byte loops that the other proofs take on trust, for each size up to a little over a block of SHA-256.
#define PROVING_HELPERS
#include "prove.h"

/*@ requires \valid(state + (0 .. 7)) && \valid_read(block + (0 .. 63)) && \initialized(block + (0 .. 63));
    assigns state[0 .. 7] \from state[0 .. 7], block[0 .. 63]; */
static void compress(uint32_t state[8], const uint8_t *block);

#include "fk_sha256.c"

#define MOST 70

static void try_size(size_t size) {
    INPUT(bytes, MOST, size);
    INPUT(other, MOST, size);
    fk_sha256 hash;
    fk_check_envelope(bytes, size, "FKTB", 20, 1);
    fk_crc32(bytes, size);
    fk_sha256_init(&hash);
    fk_sha256_update(&hash, bytes, size);
    fk_sha256_update(&hash, other, size); // now from each fill of the block
    fk_sha256_final(hash.block, &hash);
    fk_copy(other, bytes, size);
    fk_wipe(other, size);
}

void main(void) {
#ifdef COMPRESS
    INPUT(block, 64, 64);
    uint32_t state[8];
    HAVOC(state);
    compress(state, block);
#else
    //@ loop unroll 300;
    for (size_t size = 0; size <= MOST; size++) try_size(size);
#endif
    Frama_C_show_each_accepted();
}
