// What the proofs share. Frama-C's Eva runs them on every input at once, and warns wherever C leaves the result open.
//
// Eva keeps no relation between a size and an index. So each proof tries sizes one by one, and puts the input at the
// very end of an array that is otherwise uninitialised: reading one byte too far, either way, is then a warning.
#include <__fc_builtin.h>
#include <string.h>

#include "fk_internal.h"

// A proof may take these on trust, by what they need and what they touch. helpers.c proves the real ones.
/*@ requires \valid_read(bytes + (0 .. size - 1)) && \initialized(bytes + (0 .. size - 1));
    assigns \result \from bytes[0 .. size - 1]; */
uint32_t fk_crc32(const uint8_t *bytes, size_t size);

/*@ requires \valid(hash) && \valid_read(bytes + (0 .. size - 1)) && \initialized(bytes + (0 .. size - 1));
    assigns *hash \from *hash, bytes[0 .. size - 1]; */
void fk_sha256_update(fk_sha256 *hash, const uint8_t *bytes, size_t size);

/*@ requires \valid(hash) && \valid(digest + (0 .. 31));
    assigns *hash, digest[0 .. 31] \from *hash;
    ensures \initialized(digest + (0 .. 31)); */
void fk_sha256_final(uint8_t digest[32], fk_sha256 *hash);

/*@ requires \valid_read(bytes + (0 .. size - 1));
    assigns \result \from bytes[0 .. size - 1];
    ensures FK_E_VERSION <= \result <= 0; */
int fk_check_envelope(const uint8_t *bytes, size_t size, const char magic[4], size_t header_size, unsigned newest);

#ifndef PROVING_HELPERS
#define fk_copy copy_byte_by_byte
#define fk_wipe wipe_byte_by_byte
#endif
#include "fk_bytes.c"
#ifndef PROVING_HELPERS
#undef fk_copy
#undef fk_wipe
void fk_copy(void *to, const void *from, size_t size) {
    if (size) memmove(to, from, size);
}
void fk_wipe(void *secret, size_t size) { memset(secret, 0, size); }
#endif

#define ANY(low, high) Frama_C_interval(low, high)
#define HAVOC(object) Frama_C_make_unknown((char *)&(object), sizeof(object))

// Fills the last `size` bytes of `room` with every possible value.
static inline uint8_t *any_bytes(uint8_t *room, size_t room_size, size_t size) {
    Frama_C_make_unknown((char *)room + room_size - size, size);
    return room + room_size - size;
}

#define INPUT(name, most, size)                                                                                        \
    uint8_t name##_room[most];                                                                                         \
    uint8_t *const name = any_bytes(name##_room, most, size)

// The test looks for this in Eva's output, so that a proof cannot pass by refusing every input.
void Frama_C_show_each_accepted(void);
