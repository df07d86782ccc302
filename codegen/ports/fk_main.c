// Start-up and the main loop for any Cortex-M. No interrupt is used.
#include "fk_server.h"

extern uint32_t fk_stack_top[], fk_data_image[], fk_data_start[], fk_data_end[], fk_bss_end[];

void fk_reset(void);

static fk_server server;

static void fault(void) {
    for (;;) continue;
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {fk_stack_top, {fk_reset, fault, fault, fault, fault, fault, 0, 0, 0, 0, fault, fault, 0, fault, fault}};

void fk_reset(void) {
    const uint32_t *image = fk_data_image;
    for (volatile uint32_t *word = fk_data_start; word < fk_bss_end; word++) *word = word < fk_data_end ? *image++ : 0;
    fk_port_init();
    fk_server_init(&server, NULL);
    for (;;) {
        const size_t size = fk_server_take(&server, fk_port_read());
        if (size) fk_port_write(server.reply.bytes, size);
    }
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
