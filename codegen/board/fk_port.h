// All that the board server needs from a chip. `port` is whatever the port gave fk_server_init().
#ifndef FK_PORT_H
#define FK_PORT_H

#include "fadekey.h"

#define FK_SLOT_SIZE 12288 // a multiple of the flash page; holds the largest table
#define FK_STORE_SIZE (4 * FK_SLOT_SIZE)

extern const char fk_port_name[]; // at most 32 characters
extern const uint32_t fk_port_page_size;

void fk_port_random(void *port, uint8_t *bytes, size_t size); // fit for keys
uint32_t fk_port_microseconds(void *port);

// FK_STORE_SIZE bytes of memory-mapped NOR flash, and the two ways to change them.
const uint8_t *fk_port_store(void *port);
void fk_port_erase(void *port, uint32_t page_offset);
void fk_port_program(void *port, uint32_t word_offset, uint32_t word);

// For fk_main.c alone.
void fk_port_init(void);
uint8_t fk_port_read(void); // waits
void fk_port_write(const uint8_t *bytes, size_t size);

// Production firmware takes these two from the application.
// Writes one probe's `count` readings or, with no profile, one sample. Returns 0, with nothing written, if there is
// none yet. Both boards must give the same probes in the same order.
int fk_port_measure(int16_t *readings, size_t count);
// Gets each key once. The bytes are wiped when it returns.
void fk_port_use_key(const uint8_t *key, size_t size);

// It may define these too. A radio that hops, or changes its antenna, rate or power, must define the first.
// Writes the context and time of the probe that fk_port_measure() has just given; see fk_frontend_probe(). Both are 0
// beforehand.
void fk_port_context(uint32_t *context, uint32_t *time_us);
// The peer, under the pre-shared key, has shown that it is not on this board's chain of keys: one of the two was reset.
// Return 1 to start a new chain, as happens without this function, or 0 to stay on the old one.
int fk_port_chain_broken(void);

#endif
