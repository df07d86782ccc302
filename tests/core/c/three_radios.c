// A production application whose "radio" gives every board the same probes. What it is depends on the profile:
// with 1 reading a probe it repeats itself, with 2 it hops in a still room, and with 3 it never repeats.
#include "fk_port.h"

#define LOOP 192
#define CHANNELS 37

uint32_t application_keys, application_probes, application_breaks;
static uint32_t channel;

static uint32_t scrambled(uint32_t value) {
    for (int round = 0; round < 3; round++) value = (value ^ value >> 15) * 0x2c1b3c6du + 1;
    return value;
}

static int16_t normal(uint32_t seed) {
    int32_t sum = 0;
    for (uint32_t i = 0; i < 12; i++) sum += (int32_t)(scrambled(12 * seed + i) >> 19) - 4096;
    return (int16_t)(sum < -32000 ? -32000 : sum > 32000 ? 32000 : sum);
}

int fk_port_measure(int16_t *readings, size_t count) {
    const uint32_t probe = application_probes++;
    channel = count == 2 ? scrambled(~probe) % CHANNELS : 0;
    readings[0] = normal(count == 1 ? probe % LOOP : count == 2 ? channel : probe);
    if (count < 3) readings[0] = (int16_t)(readings[0] + normal(probe + 99999) / 64);
    return 1;
}

void fk_port_context(uint32_t *context, uint32_t *time_us) {
    (void)time_us;
    *context = channel;
}

void fk_port_use_key(const uint8_t *key, size_t size) {
    (void)key, (void)size;
    application_keys++;
}

int fk_port_chain_broken(void) { return (int)++application_breaks; }
