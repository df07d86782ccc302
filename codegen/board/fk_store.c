// A slot is a generation, a size, a seal, and the file. The seal is written last and erased first.
#include "fk_store.h"

#include "fk_internal.h"

enum header_field { GENERATION_AT = 0, SIZE_AT = 4, SEAL_AT = 8 };

#define PRODUCTION_SEAL 0x50524f44u // "PROD"
#define TEST_SEAL 0x54455354u       // "TEST"

// A torn erase or write only moves bits one way, which cannot keep a word and its complement in step.
// Production firmware has its own seal, so that it ignores what a test image stored without a key.
static uint32_t seal_of(const fk_slot *slot) {
    return ~slot->generation ^ slot->size << 16 ^ (FK_PRODUCTION ? PRODUCTION_SEAL : TEST_SEAL);
}

void fk_store_inspect(fk_slot *slot, void *port, unsigned kind, unsigned index) {
    slot->offset = (2 * kind + index) * FK_SLOT_SIZE;
    const uint8_t *header = fk_port_store(port) + slot->offset;
    slot->bytes = header + FK_SLOT_HEADER;
    slot->generation = fk_load32(header + GENERATION_AT);
    slot->size = fk_load32(header + SIZE_AT);
    if (slot->size > FK_SLOT_CAPACITY || fk_load32(header + SEAL_AT) != seal_of(slot))
        slot->size = slot->generation = 0;
}

void fk_store_erase(void *port, const fk_slot *slot) {
    for (uint32_t at = 0; at < FK_SLOT_HEADER + slot->size; at += fk_port_page_size)
        fk_port_erase(port, slot->offset + at);
}

static int program(void *port, uint32_t offset, uint32_t word) {
    fk_port_program(port, offset, word);
    return fk_load32(fk_port_store(port) + offset) == word;
}

int fk_store_write(void *port, const fk_slot *slot, uint32_t at, const uint8_t *bytes, size_t size) {
    for (uint32_t done = 0; done < size; done += 4) {
        uint8_t word[4] = {0xff, 0xff, 0xff, 0xff};
        fk_copy(word, bytes + done, size - done < 4 ? size - done : 4);
        if (!program(port, slot->offset + FK_SLOT_HEADER + at + done, fk_load32(word))) return 0;
    }
    return 1;
}

int fk_store_commit(void *port, const fk_slot *slot) {
    return program(port, slot->offset + GENERATION_AT, slot->generation) &&
           program(port, slot->offset + SIZE_AT, slot->size) && program(port, slot->offset + SEAL_AT, seal_of(slot));
}
