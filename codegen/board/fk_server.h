// The board's end of the serial protocol: bytes in, bytes out. docs/protocol.md gives it byte by byte.
#ifndef FK_SERVER_H
#define FK_SERVER_H

#include "fk_frame.h"
#include "fk_store.h"

enum fk_server_error {
    FK_E_COMMAND = -17,    // an unknown or malformed request
    FK_E_NO_SESSION = -18, // no HELLO since the board was reset
    FK_E_LOCKED = -19,     // production firmware refuses this, or its tag is wrong
    FK_E_STORAGE = -20,    // what was written does not read back
    FK_E_MISSING = -21     // no such file, or no more of it
};

// Where each field of a request's payload begins. The last of each list is also the payload's least size.
enum fk_test_field { FK_TEST_RUNG = 0, FK_TEST_SEED = 1, FK_TEST_END = 3 };
enum fk_read_field { FK_READ_KIND = 0, FK_READ_OFFSET = 1, FK_READ_END = 3 };
enum fk_begin_field { FK_BEGIN_KIND = 0, FK_BEGIN_SIZE = 1, FK_BEGIN_STAGES = 3, FK_BEGIN_LIST = 4, FK_BEGIN_TAG = 5 };
enum fk_part_field { FK_PART_OFFSET = 0, FK_PART_BYTES = 2 }; // of WRITE, PUT, STEP and GET
enum fk_setup_field {
    FK_SETUP_ROLE = 0,
    FK_SETUP_MODE = 1,
    FK_SETUP_FLAGS = 2,
    FK_SETUP_RUNG = 3,
    FK_SETUP_KEY_SIZE = 4,
    FK_SETUP_MAX_BLOCKS = 5,
    FK_SETUP_EVE = 6,
    FK_SETUP_PSK = 8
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
    uint32_t session;
    uint32_t written;                       // bytes of the update so far
    uint16_t sequence, bad_frames, repeats; // the last request's number; and two counts for STATUS
    uint16_t queued, pending_readings;      // samples of the next block, and words of the next probe, so far
    uint16_t outgoing;                      // the size of the party's message in `message`
    uint8_t greeted, ready;                 // a HELLO has come; a SETUP has succeeded
    uint8_t conditioned, update_kind;       // conditioned: this exchange takes its samples from the front end
    uint8_t setup_flags, measuring;         // measuring: the front end is open, with a private seed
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

// Sets up the server with the stored table and profile. `port` is only handed on to the fk_port functions.
// It cannot fail: without a usable table, the requests that need one answer FK_E_MISSING.
void fk_server_init(fk_server *server, void *port);

// For fk_server_take(): carries out the request whose frame has just ended.
size_t fk_server_answer(fk_server *server);

// Takes one byte from the line. Returns how many bytes of server->reply.bytes to send now.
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
void fk_find_stored(fk_server *server);     // makes the newest usable table and profile the active ones
void fk_forget_exchange(fk_server *server); // wipes the exchange, so that a SETUP must come next

#endif
