// The main loop of an image that only serves its serial port. No interrupt is used.
#include "fk_cortex_m.h"
#include "fk_server.h"

static fk_server server;

void fk_main(void) {
    fk_port_init();
    fk_server_init(&server, NULL);
    for (;;) {
        const size_t size = fk_server_take(&server, fk_port_read());
        if (size) fk_port_write(server.reply.bytes, size);
    }
}
