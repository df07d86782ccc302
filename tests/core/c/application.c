// A production application whose "radio" gives every board the same stream of samples.
#include "fk_port.h"

uint8_t application_key[16];
static uint32_t state = 1;

int fk_port_measure(int16_t *readings, size_t count) {
    while (count--) {
        int32_t sum = 0;
        for (int i = 0; i < 12; i++) {
            state ^= state << 13, state ^= state >> 17, state ^= state << 5;
            sum += (int32_t)(state >> 19) - 4096;
        }
        *readings++ = (int16_t)sum;
    }
    return 1;
}

void fk_port_use_key(const uint8_t *key, size_t size) {
    for (size_t i = 0; i < size && i < sizeof application_key; i++) application_key[i] = key[i];
}
