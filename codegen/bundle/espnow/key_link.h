// From probes to keys, between two radios that report the strength of each packet.
#ifndef KEY_LINK_H
#define KEY_LINK_H

#include "fadekey.h"

#ifdef __cplusplus
extern "C" {
#endif

// Starts the radio and takes the role that settings.h gives this board. Returns NULL, or what is wrong.
const char *key_link_start(void);

// Agrees the next key. Call it again at once, whatever the result: Bob must be listening for Alice to go on.
// Returns the key's size, or a negative fk_error. A room in which nothing moves gives FK_E_EXHAUSTED or FK_E_HEALTH.
int key_link_next(uint8_t key[FK_MAX_KEY_SIZE]);

#ifdef __cplusplus
}
#endif
#endif
