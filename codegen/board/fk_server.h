// The board's end of the serial protocol: bytes in, bytes out. docs/protocol.md gives it byte by byte.
#ifndef FK_SERVER_H
#define FK_SERVER_H

#include "fk_frame.h"
#include "fk_store.h"

enum fk_server_error {
    FK_E_COMMAND = -17,
    FK_E_NO_SESSION = -18,
    FK_E_LOCKED = -19,
    FK_E_STORAGE = -20,
    FK_E_MISSING = -21
};

#define FK_TAG_WORDS 4 // a loaded probe may begin with its context and its time, in two 16-bit words each

// The shortest key that a production board's host may ask for.
#ifndef FK_LEAST_KEY_SIZE
#define FK_LEAST_KEY_SIZE 16
#endif

// Generated with the image. Only production firmware has a pre-shared key and a least eavesdropper correlation.
extern const uint8_t fk_builtin_table[], fk_builtin_psk[];
extern const uint16_t fk_builtin_table_size, fk_builtin_eve_correlation;
extern const uint8_t fk_builtin_psk_size;

typedef struct {
    fk_frame request, reply;
    void *port;
    uint32_t session, written;
    uint16_t sequence, bad_frames, repeats, queued, pending_readings, outgoing;
    uint8_t greeted, ready, conditioned, update_kind;
    uint8_t setup_flags, measuring; // measuring: the front end is open, with a private seed
    uint8_t challenge[8];
    fk_slot active[2], update; // by fk_kind; and the spare slot being written, if its size is not 0
    fk_table table;
    uint8_t message[FK_MAX_MESSAGE_SIZE];
    int16_t samples[FK_MAX_LENGTH + FK_MAX_COMPONENTS];
#if FK_CONDITIONING
    int16_t held[FK_MAX_LENGTH + FK_MAX_COMPONENTS], readings[FK_TAG_WORDS + FK_MAX_READINGS];
    fk_frontend frontend;
#endif
    fk_party party;
} fk_server;

void fk_server_init(fk_server *server, void *port);

size_t fk_server_answer(fk_server *server);

// Returns how many bytes of server->reply.bytes to send now.
static inline size_t fk_server_take(fk_server *server, uint8_t byte) {
    if (!byte) return fk_server_answer(server);
    fk_frame_add(&server->request, byte);
    return 0;
}

// The requests' handlers, in fk_serve_*.c. Each returns the size of its answer, or an error.
typedef int fk_handler(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size);
fk_handler fk_serve_read, fk_serve_begin, fk_serve_write, fk_serve_commit;
fk_handler fk_serve_setup, fk_serve_load, fk_serve_start, fk_serve_put, fk_serve_step, fk_serve_get, fk_serve_result;
fk_handler fk_serve_self_test;
void fk_find_stored(fk_server *server);
void fk_forget_exchange(fk_server *server);

#endif
