// What the main loop of a radio image needs from the board, beside fk_port.h and fk_radio.h.
#ifndef FK_RADIO_BOARD_H
#define FK_RADIO_BOARD_H

#include "fk_node.h"

uint32_t fk_board_identity(void); // the same after a reset

// The serial port, by interrupt, since a decode takes far longer than the UART can hold its input.
void fk_serial_init(void);
int fk_serial_take(void);                               // the next byte, or -1
void fk_serial_send(const uint8_t *bytes, size_t size); // the bytes must stay until it is no longer busy
int fk_serial_is_busy(void);
void fk_serial_interrupt(void);

void fk_leds_init(void);
void fk_leds_show(unsigned event, const fk_node_status *status);
void fk_leds_interrupt(void);

// For the application: where the link stands, and the fingerprint.
const fk_node_status *fk_radio_status(void);

#endif
