// What the main loop of a radio image needs from the board, beside fk_port.h and fk_radio.h.
#ifndef FK_RADIO_BOARD_H
#define FK_RADIO_BOARD_H

#include "fk_node.h"

// Returns a number that tells this board from others, and is the same after a reset.
uint32_t fk_board_identity(void);

// The serial port, by interrupt, since a decode takes far longer than the UART can hold its input.
void fk_serial_init(void);                              // call once, after fk_port_init()
int fk_serial_take(void);                               // returns the next byte, or -1 at once if there is none
void fk_serial_send(const uint8_t *bytes, size_t size); // the bytes must stay until it is no longer busy
int fk_serial_is_busy(void);                            // whether it is still sending
void fk_serial_interrupt(void);                         // the UART's handler

// The display. None of these can fail.
void fk_leds_init(void);                                         // call once, before the others
void fk_leds_show(unsigned event, const fk_node_status *status); // call with each event of the node
void fk_leds_interrupt(void);                                    // the handler of the display's timer

// For the application: where the link stands, and the fingerprint.
const fk_node_status *fk_radio_status(void);

#endif
