// The port for the `native` board: flash is an array, Python supplies the random bytes, and there is no clock.
#include "fk_internal.h"
#include "fk_server.h"

typedef struct {
    uint8_t flash[FK_STORE_SIZE];
    uint8_t random[FK_SEED_SIZE]; // as much as one request uses
    uint32_t random_used, flash_changed;
} fk_host;

const char fk_port_name[] = "native";
const uint32_t fk_port_page_size = 1024;

size_t fk_host_server_size(void);
size_t fk_host_take(uint8_t *reply, fk_server *server, const uint8_t *bytes, size_t size);

size_t fk_host_server_size(void) { return sizeof(fk_server); }

// `bytes` must end at most one frame.
size_t fk_host_take(uint8_t *reply, fk_server *server, const uint8_t *bytes, size_t size) {
    size_t reply_size = 0;
    while (size--) reply_size = fk_server_take(server, *bytes++);
    fk_copy(reply, server->reply.bytes, reply_size);
    return reply_size;
}

void fk_port_random(void *port, uint8_t *bytes, size_t size) {
    fk_host *host = port;
    fk_copy(bytes, host->random, size);
    host->random_used = (uint32_t)size;
}

uint32_t fk_port_microseconds(void *port) {
    (void)port;
    return 0;
}

const uint8_t *fk_port_store(void *port) { return ((fk_host *)port)->flash; }

void fk_port_erase(void *port, uint32_t page_offset) {
    fk_host *host = port;
    for (uint32_t i = 0; i < fk_port_page_size; i++) host->flash[page_offset + i] = 0xff;
    host->flash_changed = 1;
}

void fk_port_program(void *port, uint32_t word_offset, uint32_t word) {
    fk_host *host = port;
    fk_store32(host->flash + word_offset, fk_load32(host->flash + word_offset) & word);
    host->flash_changed = 1;
}
