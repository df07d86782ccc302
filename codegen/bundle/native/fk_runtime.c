// Compilers call these for struct copies and loops, and a .mpy file has no C library to find them in.
#include <stddef.h>

void *memset(void *to, int value, size_t size) {
    for (volatile unsigned char *byte = to; size--;) *byte++ = (unsigned char)value; // volatile, or it calls itself
    return to;
}

void *memmove(void *to, const void *from, size_t size) {
    volatile unsigned char *target = to;
    const unsigned char *source = from;
    if (target < source) {
        for (size_t i = 0; i < size; i++) target[i] = source[i];
    } else {
        while (size--) target[size] = source[size];
    }
    return to;
}

void *memcpy(void *to, const void *from, size_t size) { return memmove(to, from, size); }
