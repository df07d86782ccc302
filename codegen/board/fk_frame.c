#include "fk_frame.h"

#include "fk_internal.h"

#define OVERHEAD (1 + FK_CRC_SIZE) // the first COBS byte and the CRC

// COBS replaces each zero by the distance to the next. A zero is put before the content to begin that chain.
void fk_frame_seal(fk_frame *frame, size_t content_size) {
    uint8_t *content = frame->bytes + FK_CONTENT_AT, *end = content + content_size + FK_CRC_SIZE, *next_zero = end;
    fk_store32(content + content_size, fk_crc32(content, content_size));
    frame->bytes[0] = content[-1] = *end = 0;
    for (uint8_t *at = end - 1; at > frame->bytes; at--) {
        if (*at) continue;
        *at = (uint8_t)(next_zero - at);
        next_zero = at;
    }
    frame->size = (uint32_t)(end + 1 - frame->bytes);
}

int fk_frame_open(fk_frame *frame) {
    uint8_t *encoded = frame->bytes + FK_CONTENT_AT - 1;
    const size_t size = frame->size;
    frame->size = 0;
    if (!size) return 0;
    if (size <= OVERHEAD || size > FK_MAX_ENCODED) return -1;
    size_t at = 0;
    while (at < size) {
        const size_t run = encoded[at];
        encoded[at] = 0;
        at += run;
    }
    if (at != size || fk_crc32(encoded + 1, size - OVERHEAD) != fk_load32(encoded + size - FK_CRC_SIZE)) return -1;
    return (int)size - OVERHEAD;
}
