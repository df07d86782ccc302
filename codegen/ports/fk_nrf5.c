// The nRF51 (micro:bit v1) and the nRF52832 (nRF52 DK). These peripherals have the same registers on both.
#include "fk_port.h"

#define REGISTER(address) (*(volatile uint32_t *)(uintptr_t)(address))

#define CLOCK_TASKS_HFCLKSTART REGISTER(0x40000000)
#define CLOCK_EVENTS_HFCLKSTARTED REGISTER(0x40000100)

#define UART_TASKS_STARTRX REGISTER(0x40002000)
#define UART_TASKS_STARTTX REGISTER(0x40002008)
#define UART_EVENTS_RXDRDY REGISTER(0x40002108)
#define UART_EVENTS_TXDRDY REGISTER(0x4000211c)
#define UART_ENABLE REGISTER(0x40002500)
#define UART_PSELTXD REGISTER(0x4000250c)
#define UART_PSELRXD REGISTER(0x40002514)
#define UART_RXD REGISTER(0x40002518)
#define UART_TXD REGISTER(0x4000251c)
#define UART_BAUDRATE REGISTER(0x40002524)

#define TIMER_TASKS_START REGISTER(0x40008000)
#define TIMER_TASKS_CAPTURE0 REGISTER(0x40008040)
#define TIMER_BITMODE REGISTER(0x40008508)
#define TIMER_PRESCALER REGISTER(0x40008510)
#define TIMER_CC0 REGISTER(0x40008540)

#define RNG_TASKS_START REGISTER(0x4000d000)
#define RNG_TASKS_STOP REGISTER(0x4000d004)
#define RNG_EVENTS_VALRDY REGISTER(0x4000d100)
#define RNG_CONFIG REGISTER(0x4000d504)
#define RNG_VALUE REGISTER(0x4000d508)

#define NVMC_READY REGISTER(0x4001e400)
#define NVMC_CONFIG REGISTER(0x4001e504)
#define NVMC_ERASEPAGE REGISTER(0x4001e508)

#define GPIO_OUTSET REGISTER(0x50000508)
#define GPIO_PIN_CNF(pin) REGISTER(0x50000700 + 4 * (pin))

#if FK_NRF == 51
#define TX_PIN 24
#define RX_PIN 25
const char fk_port_name[] = "nrf51";
const uint32_t fk_port_page_size = 1024;
#else
#define TX_PIN 6
#define RX_PIN 8
const char fk_port_name[] = "nrf52";
const uint32_t fk_port_page_size = 4096;
#endif

enum flash_mode { READ_ONLY, WRITE, ERASE };

extern const uint8_t fk_store_start[]; // from the linker script

void fk_port_init(void) {
    CLOCK_TASKS_HFCLKSTART = 1; // the RC oscillator is too loose for a UART
    while (!CLOCK_EVENTS_HFCLKSTARTED) continue;
    GPIO_OUTSET = 1u << TX_PIN;
    GPIO_PIN_CNF(TX_PIN) = 3;      // output
    GPIO_PIN_CNF(RX_PIN) = 3 << 2; // input, pulled up
    UART_PSELTXD = TX_PIN;
    UART_PSELRXD = RX_PIN;
    UART_BAUDRATE = 0x01d7e000; // 115200
    UART_ENABLE = 4;
    UART_TASKS_STARTTX = 1;
    UART_TASKS_STARTRX = 1;
    TIMER_BITMODE = 3;   // 32 bits
    TIMER_PRESCALER = 4; // 1 MHz
    TIMER_TASKS_START = 1;
    RNG_CONFIG = 1; // bias correction
}

// The event is cleared first, since reading RXD raises it again for the next byte in the FIFO.
uint8_t fk_port_read(void) {
    while (!UART_EVENTS_RXDRDY) continue;
    UART_EVENTS_RXDRDY = 0;
    return (uint8_t)UART_RXD;
}

void fk_port_write(const uint8_t *bytes, size_t size) {
    while (size--) {
        UART_EVENTS_TXDRDY = 0;
        UART_TXD = *bytes++;
        while (!UART_EVENTS_TXDRDY) continue;
    }
}

uint32_t fk_port_microseconds(void *port) {
    (void)port;
    TIMER_TASKS_CAPTURE0 = 1;
    return TIMER_CC0;
}

void fk_port_random(void *port, uint8_t *bytes, size_t size) {
    (void)port;
    RNG_TASKS_START = 1;
    while (size--) {
        RNG_EVENTS_VALRDY = 0;
        while (!RNG_EVENTS_VALRDY) continue;
        *bytes++ = (uint8_t)RNG_VALUE;
    }
    RNG_TASKS_STOP = 1;
}

const uint8_t *fk_port_store(void *port) {
    (void)port;
    return fk_store_start;
}

static void set_flash_mode(enum flash_mode mode) {
    while (!NVMC_READY) continue;
    NVMC_CONFIG = mode;
    __asm volatile("dsb\n\tisb" ::: "memory"); // the mode must be in force before the next access
}

void fk_port_erase(void *port, uint32_t page_offset) {
    set_flash_mode(ERASE);
    NVMC_ERASEPAGE = (uint32_t)(uintptr_t)fk_port_store(port) + page_offset;
    set_flash_mode(READ_ONLY);
}

void fk_port_program(void *port, uint32_t word_offset, uint32_t word) {
    set_flash_mode(WRITE);
    REGISTER(fk_port_store(port) + word_offset) = word;
    set_flash_mode(READ_ONLY);
}
