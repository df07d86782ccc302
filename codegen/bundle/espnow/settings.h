// What you must fill in. Both boards run the same program, with the same settings.
#ifndef SETTINGS_H
#define SETTINGS_H

// The station addresses of Alice and of Bob. A board that is neither prints its own.
#define ALICE_ADDRESS {0x00, 0x00, 0x00, 0x00, 0x00, 0x00}
#define BOB_ADDRESS {0x00, 0x00, 0x00, 0x00, 0x00, 0x00}

// 16 to 64 random characters that authenticate every message, such as those that `openssl rand -hex 16` prints.
#define PRE_SHARED_KEY ""

// Wi-Fi channels that are legal where you are and do not overlap. Each one fades in its own way.
#define CHANNELS {1, 6, 11}

// Probing faster than the channel changes earns nothing more. At walking pace it changes within about 50 ms.
#define PROBE_INTERVAL_MS 20

#endif
