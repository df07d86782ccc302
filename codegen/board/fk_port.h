// All that the board server needs from a chip. `port` is whatever the port gave fk_server_init().
#ifndef FK_PORT_H
#define FK_PORT_H

#include "fadekey.h"

#define FK_SLOT_SIZE 12288 // a multiple of the flash page; holds the largest table
#define FK_STORE_SIZE (4 * FK_SLOT_SIZE)

extern const char fk_port_name[]; // at most 32 characters
extern const uint32_t fk_port_page_size;

// Writes `size` random bytes, at most FK_SEED_SIZE, that are fit for keys. It cannot fail: wait until there are enough.
void fk_port_random(void *port, uint8_t *bytes, size_t size);

// Returns a clock that may wrap. The server only times its self-test by it, so a port that just serves may return 0.
uint32_t fk_port_microseconds(void *port);

// Returns FK_STORE_SIZE bytes of memory-mapped NOR flash, at the same address each time. Offsets below count from
// there.
const uint8_t *fk_port_store(void *port);

// Sets one page to 0xff, and returns when that is done. The offset is a multiple of fk_port_page_size.
void fk_port_erase(void *port, uint32_t page_offset);

// Writes a little-endian word to an erased place, and returns when it can be read. The offset is in bytes, and a
// multiple of 4. Neither this nor erasing reports a failure: the server reads each word back.
void fk_port_program(void *port, uint32_t word_offset, uint32_t word);

// The next three are for the main loop alone. This one starts the clock, the serial port and the random generator,
// and is called once, before any other.
void fk_port_init(void);

// Waits for a byte from the serial port, and returns it. Lost or damaged bytes need no report: frames have a CRC.
uint8_t fk_port_read(void);

// Sends the bytes on the serial port, and returns when it no longer needs them.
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
