// Two ESP32s agree keys from the RSSI of their own ESP-NOW probes. Fill in settings.h, and keep one board moving.
// It needs version 3 or later of Espressif's Arduino core.
#include <fadekey.h>

#include "key_link.h"

static const char *problem;

void setup() {
    Serial.begin(115200);
    problem = key_link_start();
}

void loop() {
    if (problem) {
        Serial.println(problem);
        delay(2000);
        return;
    }
    uint8_t key[FK_MAX_KEY_SIZE];
    const int size = key_link_next(key);
    if (size < 0) {
        Serial.printf("no key: error %d of fadekey.h\n", size);
        return;
    }
    Serial.printf("agreed a %d-bit key\n", 8 * size); // use it here, and never print it
    fk_wipe(key, sizeof key);
}
