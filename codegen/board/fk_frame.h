// Frames on the serial link: the content and its CRC-32, in COBS, between two zero bytes.
#ifndef FK_FRAME_H
#define FK_FRAME_H

#include "fadekey.h"

// Small enough that one COBS run covers a frame, and that a frame fits a 256-byte input buffer with room to spare.
#define FK_MAX_PAYLOAD 120
#define FK_MAX_CONTENT (4 + FK_MAX_PAYLOAD)     // an answer's head, and its payload
#define FK_MAX_ENCODED (1 + FK_MAX_CONTENT + 4) // the COBS byte, the content and the CRC
#define FK_CONTENT_AT 2                         // after the opening zero and the first COBS byte

typedef struct {
    uint32_t size;
    uint8_t bytes[1 + FK_MAX_ENCODED + 2];
} fk_frame;

// Encodes the content at frame->bytes + FK_CONTENT_AT in place.
void fk_frame_seal(fk_frame *frame, size_t content_size);

// Call this for each byte that comes, unless it is zero. A frame that is too long stops growing one byte past the
// limit.
static inline void fk_frame_add(fk_frame *frame, uint8_t byte) {
    if (frame->size <= FK_MAX_ENCODED) frame->bytes[FK_CONTENT_AT - 1 + frame->size++] = byte;
}

// Call this when a zero comes. Decodes in place, and returns the content's size: 0 if nothing came, or -1 if the frame
// is bad. Either way, the next byte begins a new frame.
int fk_frame_open(fk_frame *frame);

#endif
