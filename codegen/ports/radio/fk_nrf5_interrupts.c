// The interrupts of a radio image, and the serial port that runs on one of them.
#include "fk_cortex_m.h"
#include "fk_nrf5_registers.h"
#include "fk_radio_board.h"

// By interrupt number. The radio's and TIMER0's only wake the CPU, and have no handler.
__attribute__((section(".vectors.chip"), used)) static const fk_exception_handler chip_vectors[] = {
    [UART0_IRQn] = fk_serial_interrupt,
    [TIMER1_IRQn] = fk_leds_interrupt,
};

// A ring that holds nearly two frames. Its counters wrap with it.
static volatile uint8_t ring[256], arrived, taken;
static const uint8_t *volatile unsent, *volatile end;
static volatile uint8_t busy;

uint32_t fk_board_identity(void) { return FICR_DEVICEID(0) ^ FICR_DEVICEID(1); }

void fk_serial_init(void) {
    UART0_INTENSET = 1u << UART0_INTENSET_RXDRDY_Pos | 1u << UART0_INTENSET_TXDRDY_Pos;
    NVIC_ISER = 1u << UART0_IRQn;
}

// Each event is read once more after it is cleared, so the write has landed before the handler returns.
void fk_serial_interrupt(void) {
    while (UART0_EVENTS_RXDRDY) {
        UART0_EVENTS_RXDRDY = 0; // first, since reading RXD raises it again for the next byte in the FIFO
        ring[arrived] = (uint8_t)UART0_RXD;
        if ((uint8_t)(arrived + 1) != taken) arrived++; // a full ring drops the byte, and the host sends again
    }
    while (UART0_EVENTS_TXDRDY) {
        UART0_EVENTS_TXDRDY = 0;
        if (unsent == end) busy = 0;
        else UART0_TXD = *unsent++;
    }
}

int fk_serial_take(void) {
    if (taken == arrived) return -1;
    const uint8_t byte = ring[taken];
    taken++;
    return byte;
}

void fk_serial_send(const uint8_t *bytes, size_t size) {
    if (!size) return;
    unsent = bytes + 1;
    end = bytes + size;
    busy = 1;
    UART0_TXD = bytes[0];
}

int fk_serial_is_busy(void) { return busy; }
