#include "fk_frame.h"

#include "fk_internal.h"

void fk_frame_seal(fk_frame *frame, size_t content_size) {
    uint8_t *content = frame->bytes + FK_CONTENT_AT, *end = content + content_size + 4, *next_zero = end;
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
    if (size < 6 || size > FK_MAX_ENCODED) return -1;
    size_t at = 0;
    while (at < size) {
        const size_t run = encoded[at];
        encoded[at] = 0;
        at += run;
    }
    return at == size && fk_crc32(encoded + 1, size - 5) == fk_load32(encoded + size - 4) ? (int)size - 5 : -1;
}
