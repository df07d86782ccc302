#include "fk_pace.h"

#include "fk_internal.h"

#define PROBES_A_MOVE 64
#define LEVEL_MEMORY 8 // readings

// The ratio of the two distances is about sqrt(2 (1 - correlation)), and 1.34 for independent readings, since the
// level has an error of its own. These bounds are in 1/100; chance moves the ratio by about 9.
#define FAR_TOO_FAST 80
#define TOO_FAST 110
#define UNRELATED 132

static const uint8_t sweeps[] = {1, 2, 3, 4, 6, 8, 12, 16, 24};

static void move(fk_pace *pace) {
    const int32_t ratio = 100 * pace->from_last / (pace->from_level + 1);
    const int32_t steps = ratio < FAR_TOO_FAST ? 2 : ratio < TOO_FAST ? 1 : ratio < UNRELATED ? 0 : -1;
    pace->step = (uint8_t)fk_clamp(pace->step + steps, 0, sizeof sweeps - 1);
    pace->from_last = pace->from_level = pace->count = 0;
}

unsigned fk_pace_follow(fk_pace *pace, const fk_probe *probe) {
    const unsigned hop = probe->slot % FK_HOP_CHANNELS;
    const int32_t reading = 16 * probe->dbm, level = pace->last[hop] ? pace->levels[hop] : reading;
    if (pace->last[hop]) {
        pace->from_last += fk_abs(reading - 16 * pace->last[hop]);
        pace->from_level += fk_abs(reading - level);
        if (++pace->count == PROBES_A_MOVE) move(pace);
    }
    pace->levels[hop] = (int16_t)(level + (reading - level) / LEVEL_MEMORY);
    pace->last[hop] = probe->dbm;
    return sweeps[pace->step];
}
