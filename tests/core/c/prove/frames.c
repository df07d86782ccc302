// Any bytes on the serial line, of any length.
#include "prove.h"

#include "fk_frame.c"

static void try_size(size_t size) {
    fk_frame frame; // uninitialised beyond what has come
    frame.size = 0;
    //@ loop unroll 300;
    for (size_t i = 0; i < size; i++) fk_frame_add(&frame, (uint8_t)ANY(1, 255));
    const int content = fk_frame_open(&frame);
    //@ assert content <= FK_MAX_CONTENT;
    if (content > 0) Frama_C_show_each_accepted();
}

void main(void) {
    //@ loop unroll 300;
    for (size_t size = 0; size <= FK_MAX_ENCODED + 4; size++) try_size(size);
}
