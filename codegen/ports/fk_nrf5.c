// The serial port, clock, random generator and flash of the nRF51 and nRF52, which have the same registers on all.
// fk_board.h is generated, and names the board and its pins.
#include "fk_board.h"
#include "fk_nrf5_registers.h"
#include "fk_port.h"

const char fk_port_name[] = FK_BOARD_NAME;
const uint32_t fk_port_page_size = FK_PAGE_SIZE;

extern const uint8_t fk_store_start[]; // from the linker script

void fk_port_init(void) {
    CLOCK_EVENTS_HFCLKSTARTED = 0;
    CLOCK_TASKS_HFCLKSTART = 1; // the RC oscillator is too loose for the UART and the radio
    while (!CLOCK_EVENTS_HFCLKSTARTED) continue;
    GPIO_OUTSET(FK_TX_PIN / 32) = 1u << FK_TX_PIN % 32;
    GPIO_PIN_CNF(FK_TX_PIN) = OUTPUT_PIN;
    GPIO_PIN_CNF(FK_RX_PIN) = GPIO_PIN_CNF_PULL_Pullup << GPIO_PIN_CNF_PULL_Pos;
    UART0_PSELTXD = FK_TX_PIN;
    UART0_PSELRXD = FK_RX_PIN;
    UART0_BAUDRATE = UART0_BAUDRATE_BAUDRATE_Baud115200;
    UART0_ENABLE = UART0_ENABLE_ENABLE_Enabled;
    UART0_TASKS_STARTTX = 1;
    UART0_TASKS_STARTRX = 1;
    TIMER0_BITMODE = TIMER0_BITMODE_BITMODE_32Bit;
    TIMER0_PRESCALER = 4; // 16 MHz / 2^4
    TIMER0_TASKS_START = 1;
    RNG_CONFIG = 1u << RNG_CONFIG_DERCEN_Pos; // bias correction
}

// The event is cleared first, since reading RXD raises it again for the next byte in the FIFO.
uint8_t fk_port_read(void) {
    while (!UART0_EVENTS_RXDRDY) continue;
    UART0_EVENTS_RXDRDY = 0;
    return (uint8_t)UART0_RXD;
}

void fk_port_write(const uint8_t *bytes, size_t size) {
    while (size--) {
        UART0_EVENTS_TXDRDY = 0;
        UART0_TXD = *bytes++;
        while (!UART0_EVENTS_TXDRDY) continue;
    }
}

uint32_t fk_port_microseconds(void *port) {
    (void)port;
    TIMER0_TASKS_CAPTURE(0) = 1;
    return TIMER0_CC(0);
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

static void set_flash_mode(uint32_t mode) {
    while (!NVMC_READY) continue;
    NVMC_CONFIG = mode;
    __asm volatile("dsb\n\tisb" ::: "memory"); // the mode must be in force before the next access
}

void fk_port_erase(void *port, uint32_t page_offset) {
    set_flash_mode(NVMC_CONFIG_WEN_Een);
    NVMC_ERASEPAGE = (uint32_t)(uintptr_t)fk_port_store(port) + page_offset;
    set_flash_mode(NVMC_CONFIG_WEN_Ren);
}

void fk_port_program(void *port, uint32_t word_offset, uint32_t word) {
    set_flash_mode(NVMC_CONFIG_WEN_Wen);
    REGISTER(fk_port_store(port) + word_offset) = word;
    set_flash_mode(NVMC_CONFIG_WEN_Ren);
}
