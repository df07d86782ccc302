// What a Cortex-M's start-up shares with the chip's port and the main loop.
#ifndef FK_CORTEX_M_H
#define FK_CORTEX_M_H

#include "fadekey.h"

// From the ARMv6-M and ARMv7-M manuals. Each NVIC register has a bit for each interrupt.
#define NVIC_ISER (*(volatile uint32_t *)0xe000e100) // enables
#define NVIC_ICER (*(volatile uint32_t *)0xe000e180) // disables
#define NVIC_ICPR (*(volatile uint32_t *)0xe000e280) // forgets that one is pending
#define SCB_VTOR (*(volatile uint32_t *)0xe000ed08)
#define SCB_DEMCR (*(volatile uint32_t *)0xe000edfc)
#define SCB_DEMCR_TRCENA (1u << 24)

typedef void (*fk_exception_handler)(void);

// The CPU's own vectors. A port that takes interrupts puts theirs in the section .vectors.chip, which follows.
extern const struct fk_vectors {
    uint32_t *stack;
    fk_exception_handler handlers[15];
} fk_vectors;

void fk_reset(void);      // calls fk_boot(); a port may replace it
void fk_boot(void);       // calls fk_chip_start(), sets up RAM, and calls fk_main()
void fk_chip_start(void); // may not use static variables; a port may replace it
void fk_main(void);
void fk_fault(void); // stops for good

#endif
