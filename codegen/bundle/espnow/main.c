// Two ESP32s agree keys from the RSSI of their own ESP-NOW probes. Fill in settings.h, and keep one board moving.
#include <stdio.h>

#include "key_link.h"

static void agree_keys(void) {
    const char *problem = key_link_start();
    if (problem) printf("%s\n", problem);
    while (!problem) {
        uint8_t key[FK_MAX_KEY_SIZE];
        const int size = key_link_next(key);
        if (size < 0) {
            printf("no key: error %d of fadekey.h\n", size);
            continue;
        }
        printf("agreed a %d-bit key\n", 8 * size); // use it here, and never print it
        fk_wipe(key, sizeof key);
    }
}

#ifdef __ZEPHYR__
int main(void) {
    agree_keys();
    return 0;
}
#else
void app_main(void) { agree_keys(); }
#endif
