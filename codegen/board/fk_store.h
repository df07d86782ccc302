// Tables and profiles in flash, each in two slots, so that a power cut leaves the old one or the new one.
#ifndef FK_STORE_H
#define FK_STORE_H

#include "fk_port.h"

#define FK_SLOT_HEADER 12
#define FK_SLOT_CAPACITY (FK_SLOT_SIZE - FK_SLOT_HEADER)

enum fk_kind { FK_TABLE_KIND, FK_PROFILE_KIND };

typedef struct {
    const uint8_t *bytes;
    uint32_t size;
    uint32_t generation; // one more with each update; the higher of a kind's two slots is the newer
    uint32_t offset;     // of the slot's header in the store
} fk_slot;

// Reads one of a kind's two slots. Its size is 0 unless it was committed.
void fk_store_inspect(fk_slot *slot, void *port, unsigned kind, unsigned index);
// Erases as many pages as a file of slot->size needs.
void fk_store_erase(void *port, const fk_slot *slot);
// Writes part of the file into an erased slot, and returns whether it reads back. `at` is a multiple of 4.
int fk_store_write(void *port, const fk_slot *slot, uint32_t at, const uint8_t *bytes, size_t size);
// Writes the header, which makes the slot count, and returns whether it reads back.
int fk_store_commit(void *port, const fk_slot *slot);

#endif
