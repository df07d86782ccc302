// What the LEDs show. A timer's interrupt drives them, so they do not flicker while the CPU decodes.
//
// On a micro:bit the top row is the state: a dot runs along it while searching, the middle is lit while probing, and
// the whole row flashes for each new key. The four rows below are 20 bits of the fingerprint.
// On a DK, LED 1 blinks while searching, LED 2 is lit while probing, LED 3 flashes for each new key, and LED 4 is lit
// once the link has made one. All LEDs are lit if the stored table or profile cannot be used.
#include "fk_board.h"
#include "fk_cortex_m.h"
#include "fk_nrf5_registers.h"
#include "fk_radio_board.h"

#define SIDE 5
#define FLASH_US 120000
#define SEARCH_STEP_US 128000

static const uint8_t columns[] = {FK_LED_COLUMNS};
#if FK_LED_MATRIX
static const uint8_t rows[] = {FK_LED_ROWS};
static const struct {
    uint8_t row, column;
} places[SIDE * SIDE] = {FK_LED_PLACES};
#define ROWS sizeof rows
#else
#define ROWS 1
#endif
#define TICK_US (16000 / ROWS) // every row is lit 62 times a second
#define PORTS (FK_NRF == 51 ? 1 : 2)

static volatile uint32_t fingerprint, linked, unusable, flash_ticks;
static uint32_t search_ticks, search_step, shown, row, all_pins[PORTS];
static uint32_t high_pins[ROWS][PORTS]; // while each row is lit

static void add_pin(uint32_t pins[PORTS], unsigned pin) { pins[pin / 32 % PORTS] |= 1u << pin % 32; }
static void remove_pin(uint32_t pins[PORTS], unsigned pin) { pins[pin / 32 % PORTS] &= ~(1u << pin % 32); }

// A bit for each LED, in reading order.
static uint32_t picture(void) {
    if (unusable) return UINT32_MAX;
#if FK_LED_MATRIX
    const uint32_t state = flash_ticks ? (1u << SIDE) - 1 : 1u << (linked ? SIDE / 2 : search_step);
    return (state | fingerprint << SIDE) & ((1u << SIDE * SIDE) - 1);
#else
    return (linked ? 2 : search_step & 1) | (flash_ticks ? 4 : 0) | (fingerprint ? 8 : 0);
#endif
}

static void draw(uint32_t lit) {
    for (unsigned each = 0; each < ROWS; each++) {
        for (unsigned port = 0; port < PORTS; port++) high_pins[each][port] = 0;
        for (unsigned i = 0; i < sizeof columns; i++) add_pin(high_pins[each], columns[i]);
    }
#if FK_LED_MATRIX
    for (unsigned each = 0; each < ROWS; each++) add_pin(high_pins[each], rows[each]);
    for (unsigned i = 0; i < SIDE * SIDE; i++) {
        if (lit >> i & 1) remove_pin(high_pins[places[i].row], columns[places[i].column]);
    }
#else
    for (unsigned i = 0; i < sizeof columns; i++) {
        if (lit >> i & 1) remove_pin(high_pins[0], columns[i]);
    }
#endif
    shown = lit;
}

static void take_pins(const uint8_t *pins, size_t count) {
    while (count--) {
        GPIO_PIN_CNF(pins[count]) = OUTPUT_PIN;
        add_pin(all_pins, pins[count]);
    }
}

void fk_leds_init(void) {
    take_pins(columns, sizeof columns);
#if FK_LED_MATRIX
    take_pins(rows, ROWS);
#endif
    draw(picture());
    TIMER1_PRESCALER = 4; // 1 MHz, in 16 bits
    TIMER1_CC(0) = TICK_US;
    TIMER1_SHORTS = 1u << TIMER1_SHORTS_COMPARE0_CLEAR_Pos;
    TIMER1_INTENSET = 1u << TIMER1_INTENSET_COMPARE0_Pos;
    NVIC_ISER = 1u << TIMER1_IRQn;
    TIMER1_TASKS_START = 1;
}

void fk_leds_show(unsigned event, const fk_node_status *status) {
    unusable = event == FK_FAILED && !status->linked;
    linked = status->linked;
    fingerprint = status->fingerprint;
    if (event == FK_KEYED) flash_ticks = FLASH_US / TICK_US;
}

void fk_leds_interrupt(void) {
    TIMER1_EVENTS_COMPARE(0) = 0; // early, so the write has landed before the handler returns
    if (flash_ticks) flash_ticks--;
    if (++search_ticks == SEARCH_STEP_US / TICK_US) {
        search_ticks = 0;
        if (++search_step == SIDE) search_step = 0;
    }
    if (picture() != shown) draw(picture());
    if (++row == ROWS) row = 0;
    for (unsigned port = 0; port < PORTS; port++) {
        if (!all_pins[port]) continue; // the nRF52832 has no P1
        GPIO_OUTCLR(port) = all_pins[port] & ~high_pins[row][port];
        GPIO_OUTSET(port) = high_pins[row][port];
    }
}
