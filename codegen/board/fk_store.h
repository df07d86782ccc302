// Tables and profiles in flash, each in two slots, so that a power cut leaves the old one or the new one.
#ifndef FK_STORE_H
#define FK_STORE_H

#include "fk_port.h"

#define FK_SLOT_HEADER 12
#define FK_SLOT_CAPACITY (FK_SLOT_SIZE - FK_SLOT_HEADER)

enum fk_kind { FK_TABLE_KIND, FK_PROFILE_KIND };

typedef struct {
    const uint8_t *bytes;
    uint32_t size, generation, offset;
} fk_slot;

// Reads one of a kind's two slots. Its size is 0 unless it was committed.
void fk_store_inspect(fk_slot *slot, void *port, unsigned kind, unsigned index);
void fk_store_erase(void *port, const fk_slot *slot);
// Returns whether the bytes read back. `at` is a multiple of 4.
int fk_store_write(void *port, const fk_slot *slot, uint32_t at, const uint8_t *bytes, size_t size);
int fk_store_commit(void *port, const fk_slot *slot);

#endif
