// SHA-256 (FIPS 180-4), HMAC (RFC 2104) and HKDF-Expand (RFC 5869). HKDF-Extract is one HMAC. Messages < 2^29 bytes.
#include "fk_internal.h"

#define BLOCK_SIZE 64
#define LENGTH_SIZE 8 // the last block ends with the message's length in bits, of which only the low word is needed
#define INNER_PAD 0x36
#define OUTER_PAD 0x5c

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

FK_HOT static void copy_state(uint32_t to[8], const uint32_t from[8]) {
    to[0] = from[0], to[1] = from[1], to[2] = from[2], to[3] = from[3];
    to[4] = from[4], to[5] = from[5], to[6] = from[6], to[7] = from[7];
}

// Arranged for a CPU with eight registers. Each round appends the new a and e to a tape, so no variable is moved, and
// nested rotations share their copies. The tape runs oldest first: d, h, c, g, b, f, a, e.
// In the standard's terms, each round is:
//     T1 = h + Sigma1(e) + Ch(e, f, g) + K + W;  new e = d + T1;  new a = T1 + Sigma0(a) + Maj(a, b, c)
FK_HOT static void sixteen_rounds(uint32_t *at, const uint32_t *w, const uint32_t *constants) {
    const uint32_t *const end = w + 16;
    do {
        const uint32_t e = at[7];
        uint32_t sum = rotate(rotate(rotate(e, 14) ^ e, 5) ^ e, 6); // Sigma1: rotations by 6, 11 and 25
        sum += ((at[5] ^ at[3]) & e) ^ at[3];
        sum += at[1] + *w++ + *constants++;
        at[9] = at[0] + sum;
        const uint32_t a = at[6];
        sum += rotate(rotate(rotate(a, 9) ^ a, 11) ^ a, 2); // Sigma0: rotations by 2, 13 and 22
        at[8] = sum + (((a ^ at[4]) & (at[4] ^ at[2])) ^ at[4]);
        at += 2;
    } while (w != end);
}

// W[t] = W[t - 16] + sigma0(W[t - 15]) + W[t - 7] + sigma1(W[t - 2]), for t from 16 to 63.
FK_HOT static void extend_schedule(uint32_t *at) {
    const uint32_t *const end = at + 48;
    do {
        const uint32_t far = at[1];
        const uint32_t sum = (rotate(rotate(far, 11) ^ far, 7) ^ far >> 3) + at[0] + at[9];
        const uint32_t near = at[14];
        at[16] = sum + (rotate(rotate(near, 2) ^ near, 17) ^ near >> 10);
    } while (++at != end);
}

static void compress(uint32_t state[8], const uint8_t *block) {
    uint32_t w[64], tape[8 + 2 * 16];
    for (uint32_t *word = w; word < w + 16; word++, block += 4) {
        *word = (((uint32_t)block[0] << 8 | block[1]) << 8 | block[2]) << 8 | block[3];
    }
    extend_schedule(w);
    for (unsigned i = 0; i < 4; i++) tape[2 * i] = state[3 - i], tape[2 * i + 1] = state[7 - i];
    for (unsigned round = 0; round < 64; round += 16) {
        sixteen_rounds(tape, w + round, round_constants + round);
        copy_state(tape, tape + 32);
    }
    for (unsigned i = 0; i < 4; i++) state[3 - i] += tape[2 * i], state[7 - i] += tape[2 * i + 1];
}

void fk_sha256_init(fk_sha256 *hash) {
    static const uint32_t initial[8] = {
        0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
    };
    copy_state(hash->state, initial);
    hash->size = 0;
}

void fk_sha256_update(fk_sha256 *hash, const uint8_t *bytes, size_t size) {
    while (size) {
        const size_t used = hash->size % BLOCK_SIZE, part = size < BLOCK_SIZE - used ? size : BLOCK_SIZE - used;
        fk_copy(hash->block + used, bytes, part);
        hash->size += (uint32_t)part;
        bytes += part;
        size -= part;
        if (used + part == BLOCK_SIZE) compress(hash->state, hash->block);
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
    const size_t used = hash->size % BLOCK_SIZE;
    size_t at = used;
    hash->block[at] = 0x80;               // the padding is a 1 bit, then zeros
    while (++at & 3) hash->block[at] = 0; // up to a word, from where fk_wipe() is quick
    fk_wipe(hash->block + at, BLOCK_SIZE - at);
    if (used >= BLOCK_SIZE - LENGTH_SIZE) {
        compress(hash->state, hash->block);
        fk_wipe(hash->block, BLOCK_SIZE);
    }
    store_big_endian(hash->block + BLOCK_SIZE - sizeof(uint32_t), hash->size << 3);
    compress(hash->state, hash->block);
    for (unsigned i = 0; i < 8; i++) store_big_endian(digest + 4 * i, hash->state[i]);
}

// Hashes the two padded keys, once for all the messages under this key. `hash` is scratch space.
void fk_hmac_key_init(fk_hmac_key *padded, fk_sha256 *hash, const uint8_t *key, size_t key_size) {
    fk_wipe(hash->block, BLOCK_SIZE);
    fk_copy(hash->block, key, key_size);
    for (unsigned side = 0; side < 2; side++) {
        const unsigned pad = side ? INNER_PAD ^ OUTER_PAD : INNER_PAD; // the second pass also undoes the first
        size_t i = BLOCK_SIZE;
        do hash->block[--i] ^= (uint8_t)pad;
        while (i);
        fk_sha256_init(hash);
        compress(hash->state, hash->block);
        copy_state(padded->states[side], hash->state);
    }
}

void fk_hmac_init(fk_sha256 *hash, const fk_hmac_key *key) {
    copy_state(hash->state, key->states[0]);
    hash->size = BLOCK_SIZE;
}

void fk_hmac_final(uint8_t tag[32], fk_sha256 *hash, const fk_hmac_key *key) {
    fk_sha256_final(hash->block, hash);
    copy_state(hash->state, key->states[1]);
    hash->size = BLOCK_SIZE + FK_DIGEST_SIZE; // the outer key, and the inner digest that now lies in the block
    fk_sha256_final(tag, hash);
}

// Writes whole blocks of 32 bytes. `out` may begin at `prk`.
void fk_hkdf_expand(uint8_t *out, unsigned blocks, fk_sha256 *hash, const uint8_t prk[32], const uint8_t *info,
                    size_t info_size) {
    fk_hmac_key key;
    fk_hmac_key_init(&key, hash, prk, FK_DIGEST_SIZE);
    for (uint8_t counter = 1; blocks--; counter++, out += FK_DIGEST_SIZE) {
        fk_hmac_init(hash, &key);
        if (counter > 1) fk_sha256_update(hash, out - FK_DIGEST_SIZE, FK_DIGEST_SIZE);
        fk_sha256_update(hash, info, info_size);
        fk_sha256_update(hash, &counter, 1);
        fk_hmac_final(out, hash, &key);
    }
    fk_wipe(&key, sizeof key);
}
