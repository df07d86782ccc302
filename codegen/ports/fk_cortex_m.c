// Start-up for any Cortex-M.
#include "fk_cortex_m.h"

extern uint32_t fk_stack_top[], fk_data_image[], fk_data_start[], fk_data_end[], fk_bss_end[];

void fk_fault(void) {
    for (;;) continue;
}

// A micro:bit v2 takes an image with no memory, bus and usage fault vectors for a v1's, and refuses it.
__attribute__((section(".vectors"), used))
const struct fk_vectors fk_vectors = {fk_stack_top,
                                      {fk_reset, fk_fault, fk_fault, fk_fault, fk_fault, fk_fault, 0, 0, 0, 0, fk_fault,
                                       fk_fault, 0, fk_fault, fk_fault}};

__attribute__((weak)) void fk_reset(void) { fk_boot(); }

__attribute__((weak)) void fk_chip_start(void) {}

void fk_boot(void) {
    const uint32_t *image = fk_data_image;
    fk_chip_start();
    for (volatile uint32_t *word = fk_data_start; word < fk_bss_end; word++) *word = word < fk_data_end ? *image++ : 0;
    fk_main();
}

// Compilers call these for struct copies, even in freestanding code. Weak, so that a C library may take over.
void *memcpy(void *to, const void *from, size_t size);
void *memset(void *to, int value, size_t size);

__attribute__((weak)) void *memcpy(void *to, const void *from, size_t size) {
    for (size_t i = 0; i < size; i++) ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    return to;
}

__attribute__((weak)) void *memset(void *to, int value, size_t size) {
    while (size) ((volatile uint8_t *)to)[--size] = (uint8_t)value;
    return to;
}
