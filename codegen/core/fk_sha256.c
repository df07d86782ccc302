// SHA-256 (FIPS 180-4), HMAC (RFC 2104) and HKDF-Expand (RFC 5869). HKDF-Extract is one HMAC. Messages < 2^29 bytes.
#include "fk_internal.h"

static const uint32_t round_constants[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

static inline uint32_t rotate(uint32_t word, unsigned bits) { return word >> bits | word << (32 - bits); }

// Arranged for a CPU with eight registers. Each round appends the new a and e to a tape, so no variable is moved;
// nested rotations share their copies.
static void compress(uint32_t state[8], const uint8_t *block) {
    uint32_t w[64], tape[8 + 2 * 16]; // oldest first: d, h, c, g, b, f, a, e
    for (uint32_t *word = w; word < w + 16; word++, block += 4) {
        *word = (((uint32_t)block[0] << 8 | block[1]) << 8 | block[2]) << 8 | block[3];
    }
    for (uint32_t *at = w; at < w + 48; at++) {
        const uint32_t near = at[14], far = at[1];
        at[16] = at[0] + at[9] + (rotate(rotate(far, 11) ^ far, 7) ^ far >> 3) +
                 (rotate(rotate(near, 2) ^ near, 17) ^ near >> 10);
    }
    for (unsigned i = 0; i < 4; i++) tape[2 * i] = state[3 - i], tape[2 * i + 1] = state[7 - i];
    for (unsigned round = 0; round < 64;) {
        for (volatile uint32_t *at = tape; at < tape + 32; at += 2, round++) {
            const uint32_t e = at[7], g = at[3];
            uint32_t sum = rotate(rotate(rotate(e, 14) ^ e, 5) ^ e, 6) + (((at[5] ^ g) & e) ^ g);
            sum += at[1] + round_constants[round] + w[round];
            at[9] = at[0] + sum;
            const uint32_t a = at[6], b = at[4];
            at[8] = sum + rotate(rotate(rotate(a, 9) ^ a, 11) ^ a, 2) + (((a ^ b) & (b ^ at[2])) ^ b);
        }
        for (unsigned i = 0; i < 8; i += 2) tape[i] = tape[32 + i], tape[i + 1] = tape[33 + i];
    }
    for (unsigned i = 0; i < 4; i++) state[3 - i] += tape[2 * i], state[7 - i] += tape[2 * i + 1];
}

void fk_sha256_init(fk_sha256 *hash) {
    static const uint32_t initial[8] = {
        0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
    };
    for (unsigned i = 0; i < 8; i++) hash->state[i] = initial[i];
    hash->size = 0;
}

void fk_sha256_update(fk_sha256 *hash, const uint8_t *bytes, size_t size) {
    while (size) {
        const size_t used = hash->size & 63, part = size < 64 - used ? size : 64 - used;
        fk_copy(hash->block + used, bytes, part);
        hash->size += (uint32_t)part;
        bytes += part;
        size -= part;
        if (used + part == 64) compress(hash->state, hash->block);
    }
}

static void store_big_endian(uint8_t *bytes, uint32_t word) {
    bytes[0] = (uint8_t)(word >> 24);
    bytes[1] = (uint8_t)(word >> 16);
    bytes[2] = (uint8_t)(word >> 8);
    bytes[3] = (uint8_t)word;
}

// Leaves the hash's memory for the caller to wipe or reuse.
void fk_sha256_final(uint8_t digest[32], fk_sha256 *hash) {
    const size_t used = hash->size & 63;
    hash->block[used] = 0x80;
    fk_wipe(hash->block + used + 1, 63 - used);
    if (used >= 56) {
        compress(hash->state, hash->block);
        fk_wipe(hash->block, 64);
    }
    store_big_endian(hash->block + 60, hash->size << 3);
    compress(hash->state, hash->block);
    for (unsigned i = 0; i < 8; i++) store_big_endian(digest + 4 * i, hash->state[i]);
}

static void start_padded(fk_sha256 *hash, const uint8_t *key, size_t key_size, uint8_t pad) {
    fk_sha256_init(hash);
    for (size_t i = 0; i < key_size; i++) hash->block[i] = key[i] ^ pad;
    for (size_t i = key_size; i < 64; i++) hash->block[i] = pad;
    compress(hash->state, hash->block);
    hash->size = 64;
}

void fk_hmac_init(fk_sha256 *hash, const uint8_t *key, size_t key_size) { start_padded(hash, key, key_size, 0x36); }

void fk_hmac_final(uint8_t tag[32], fk_sha256 *hash, const uint8_t *key, size_t key_size) {
    fk_sha256_final(tag, hash);
    start_padded(hash, key, key_size, 0x5c);
    fk_sha256_update(hash, tag, 32);
    fk_sha256_final(tag, hash);
}

static void resume(fk_sha256 *hash, const uint32_t state[8]) {
    for (unsigned i = 0; i < 8; i++) hash->state[i] = state[i];
    hash->size = 64;
}

// Writes whole blocks of 32 bytes, and hashes the two padded keys only once. `out` may begin at `prk`.
void fk_hkdf_expand(uint8_t *out, unsigned blocks, fk_sha256 *hash, const uint8_t prk[32], const uint8_t *info,
                    size_t info_size) {
    uint32_t padded[2][8];
    for (unsigned side = 0; side < 2; side++) {
        start_padded(hash, prk, 32, side ? 0x5c : 0x36);
        for (unsigned i = 0; i < 8; i++) padded[side][i] = hash->state[i];
    }
    for (uint8_t counter = 1; blocks--; counter++, out += 32) {
        resume(hash, padded[0]);
        if (counter > 1) fk_sha256_update(hash, out - 32, 32);
        fk_sha256_update(hash, info, info_size);
        fk_sha256_update(hash, &counter, 1);
        fk_sha256_final(out, hash);
        resume(hash, padded[1]);
        fk_sha256_update(hash, out, 32);
        fk_sha256_final(out, hash);
    }
    fk_wipe(padded, sizeof padded);
}
