#include "fk_pace.h"

#include "fk_internal.h"

#define PROBES_A_MOVE 64

// The ratio of the two distances is 1 for unrelated readings, 0.8 at a correlation of 0.35, and falls to 1/2 on a
// channel that drifts smoothly. These bounds are in 1/100; chance moves the ratio by about 10.
#define FAR_TOO_FAST 66
#define TOO_FAST 80
#define UNRELATED 97

static const uint8_t sweeps[] = {1, 2, 3, 4, 6, 8, 12, 16, 24};

static void move(fk_pace *pace) {
    const int32_t ratio = 100 * pace->from_last / (pace->from_earlier + 1);
    const int32_t steps = ratio < FAR_TOO_FAST ? 2 : ratio < TOO_FAST ? 1 : ratio < UNRELATED ? 0 : -1;
    pace->step = (uint8_t)fk_clamp(pace->step + steps, 0, sizeof sweeps - 1);
    pace->from_last = pace->from_earlier = pace->count = 0;
}

unsigned fk_pace_follow(fk_pace *pace, const fk_probe *probe) {
    const unsigned hop = probe->slot % FK_HOP_CHANNELS;
    if (pace->earlier[hop]) {
        pace->from_last += fk_abs(probe->dbm - pace->last[hop]);
        pace->from_earlier += fk_abs(probe->dbm - pace->earlier[hop]);
        if (++pace->count == PROBES_A_MOVE) move(pace);
    }
    pace->earlier[hop] = pace->last[hop];
    pace->last[hop] = probe->dbm;
    return sweeps[pace->step];
}
