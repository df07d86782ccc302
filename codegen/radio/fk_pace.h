// How often Alice measures. A channel that has hardly changed since the last look earns nothing and still costs a
// decode, so she rests for longer when her readings resemble their channels' last ones, and for less when they do not.
//
// Everyone can see her pace, and it depends on her readings. She picks one of four moves for each 64 probes, so the
// ledger pays two bits for each 64 samples.
#ifndef FK_PACE_H
#define FK_PACE_H

#include "fk_link.h"

#define FK_PACE_BITS 2

typedef struct {
    int8_t last[FK_HOP_CHANNELS], earlier[FK_HOP_CHANNELS]; // each channel's two latest readings, or 0
    int32_t from_last, from_earlier; // how far the readings since the last move lay from those, in dB
    uint8_t count, step;
} fk_pace;

// Starts from all zero. Takes one probe, and returns in how many sweeps of the band to measure once.
unsigned fk_pace_follow(fk_pace *pace, const fk_probe *probe);

#endif
