// What a production image has until the application brings its own: no samples, and so never a key.
#include "fk_port.h"

int fk_port_measure(int16_t *readings, size_t count) {
    (void)readings, (void)count;
    return 0;
}

void fk_port_use_key(const uint8_t *key, size_t size) { (void)key, (void)size; }
