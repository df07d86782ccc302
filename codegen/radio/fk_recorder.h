// Holds a test image's probes for `fadekey record`. While it is on, the node makes no keys.
#ifndef FK_RECORDER_H
#define FK_RECORDER_H

#include "fk_node.h"

#define FK_RECORD 0x60
enum fk_radio_error {
    FK_E_ON_AIR = -30,       // a request for a part in an exchange, which a radio image runs by itself
    FK_E_NOT_FOR_RADIO = -31 // a profile or a table that the node cannot use
};

// It turns itself off when the host has not asked for three seconds.
int fk_recorder_is_on(void);

// Drops the probe if the host has fallen behind.
void fk_recorder_add(const fk_node_status *status, const fk_probe *probe);

// Turns recording on or off, writes the answer to FK_RECORD and returns its size. docs/air-protocol.md has its fields.
int fk_recorder_serve(uint8_t *answer, const fk_node_status *status, int on);

// The server passes on every request from SETUP up. Returns the size of the answer, or an error.
int fk_serve_radio(uint8_t *answer, unsigned command, const uint8_t *payload, size_t size);

// Whether the file that is about to be committed is one that the node can use.
int fk_radio_takes_update(void);

#endif
