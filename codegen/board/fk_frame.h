// Frames on the serial link: the content and its CRC-32, in COBS, between two zero bytes.
#ifndef FK_FRAME_H
#define FK_FRAME_H

#include "fadekey.h"

// Small enough that one COBS run covers a frame, and that a frame fits a 256-byte input buffer with room to spare.
#define FK_MAX_PAYLOAD 120
#define FK_MAX_CONTENT (4 + FK_MAX_PAYLOAD)
#define FK_CONTENT_AT 2

typedef struct {
    uint8_t size;
    uint8_t bytes[FK_CONTENT_AT + FK_MAX_CONTENT + 4 + 1];
} fk_frame;

// Encodes the content at frame->bytes + FK_CONTENT_AT in place.
void fk_frame_seal(fk_frame *frame, size_t content_size);

// Returns the content's size when `byte` ends a good frame, -1 when it ends a bad one, and otherwise 0.
int fk_frame_take(fk_frame *frame, uint8_t byte);

#endif
