// Sessions, sequence numbers and dispatch.
#include "fk_server.h"

#include "fk_internal.h"
#ifdef FK_RADIO
#include "fk_recorder.h"
#endif

#define HELLO 0x40
#define ANSWER 0x80
#define SERIAL_VERSION 1
#define SESSION_SIZE 4           // the payload of HELLO
#define HALF_OF_SEQUENCES 0x8000 // a number that is this far ahead, or more, counts as behind

// The flags in the answer to HELLO. Version 2 is that of profiles, contexts and chained keys.
enum feature { PRODUCTION = 1, HAS_DECODER = 2, HAS_CONDITIONING = 4, HAS_VERSION_2 = 8 };

// Where each field begins: in a frame's content, and in the answers to HELLO and STATUS.
enum head_field { COMMAND_AT = 0, SEQUENCE_AT = 1, REQUEST_PAYLOAD_AT = 3, STATUS_AT = 3, ANSWER_PAYLOAD_AT = 4 };
enum hello_field {
    VERSION_AT = 0,
    FEATURES_AT = 1,
    MAX_PAYLOAD_AT = 2,
    MAX_LIST_AT = 3,
    MAX_LENGTH_AT = 4,
    CAPACITY_AT = 6,
    CHALLENGE_AT = 8,
    NAME_AT = 16
};
enum status_field {
    FILE_CRC_AT = 0,
    FILE_SIZE_AT = 4,
    EACH_FILE = 6,
    BAD_FRAMES_AT = 12,
    REPEATS_AT = 14,
    STATUS_END = 16
};

static int serve_hello(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)payload;
    size = 0;
    answer[VERSION_AT] = SERIAL_VERSION;
    answer[FEATURES_AT] =
        FK_PRODUCTION * PRODUCTION | FK_DECODER * HAS_DECODER | FK_CONDITIONING * HAS_CONDITIONING | HAS_VERSION_2;
    answer[MAX_PAYLOAD_AT] = FK_MAX_PAYLOAD;
    answer[MAX_LIST_AT] = FK_MAX_LIST;
    fk_store16(answer + MAX_LENGTH_AT, FK_MAX_LENGTH);
    fk_store16(answer + CAPACITY_AT, FK_SLOT_CAPACITY);
    fk_copy(answer + CHALLENGE_AT, server->challenge, sizeof server->challenge);
    for (; fk_port_name[size]; size++) answer[NAME_AT + size] = (uint8_t)fk_port_name[size];
    return NAME_AT + (int)size;
}

// The checksums are computed afresh, so they also show flash that has gone bad.
static int serve_status(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)payload, (void)size;
    for (unsigned kind = FK_TABLE_KIND; kind <= FK_PROFILE_KIND; kind++) {
        const fk_slot *slot = &server->active[kind];
        fk_store32(answer + EACH_FILE * kind + FILE_CRC_AT,
                   slot->size ? fk_crc32(slot->bytes, slot->size - FK_CRC_SIZE) : 0);
        fk_store16(answer + EACH_FILE * kind + FILE_SIZE_AT, slot->size);
    }
    fk_store16(answer + BAD_FRAMES_AT, server->bad_frames);
    fk_store16(answer + REPEATS_AT, server->repeats);
    return STATUS_END;
}

static int serve_echo(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)server;
    fk_copy(answer, payload, size);
    return (int)size;
}

// From HELLO up, each with the least size of its payload.
static const struct {
    fk_handler *serve;
    uint8_t least_size;
} requests[] = {
    {serve_hello, SESSION_SIZE},
    {serve_status, 0},
    {serve_echo, 0},
    {fk_serve_self_test, FK_TEST_END},
    {fk_serve_read, FK_READ_END},
    {fk_serve_begin, FK_BEGIN_TAG},
    {fk_serve_write, FK_PART_BYTES + 1},
    {fk_serve_commit, 0},
#ifndef FK_RADIO // which runs its exchanges by itself
    {fk_serve_setup, FK_SETUP_PSK},
#if FK_PRODUCTION
    {NULL, 0},
#else
    {fk_serve_load, 0},
#endif
    {fk_serve_start, 0},
    {fk_serve_put, FK_PART_BYTES},
    {fk_serve_step, FK_PART_BYTES},
    {fk_serve_get, FK_PART_BYTES},
    {fk_serve_result, 0},
#endif
};

void fk_server_init(fk_server *server, void *port) {
    fk_wipe(server, sizeof *server);
    server->port = port;
    fk_find_stored(server);
}

static int dispatch(uint8_t *answer, fk_server *server, unsigned command, const uint8_t *payload, size_t size) {
    const unsigned index = command - HELLO;
    if (!server->greeted) return FK_E_NO_SESSION;
#ifdef FK_RADIO
    if (index >= sizeof requests / sizeof *requests) return fk_serve_radio(answer, command, payload, size);
    if (requests[index].serve == fk_serve_commit && !fk_radio_takes_update()) return FK_E_NOT_FOR_RADIO;
#endif
    if (index >= sizeof requests / sizeof *requests || size < requests[index].least_size || size > FK_MAX_PAYLOAD) {
        return FK_E_COMMAND;
    }
    return requests[index].serve ? requests[index].serve(answer, server, payload, size) : FK_E_LOCKED;
}

size_t fk_server_answer(fk_server *server) {
    const int size = fk_frame_open(&server->request);
    if (!size) return 0;
    uint8_t *request = server->request.bytes + FK_CONTENT_AT, *reply = server->reply.bytes + FK_CONTENT_AT;
    if (size < REQUEST_PAYLOAD_AT || request[COMMAND_AT] & ANSWER) {
        server->bad_frames++;
        return 0;
    }
    const uint16_t sequence = (uint16_t)fk_load16(request + SEQUENCE_AT),
                   ahead = (uint16_t)(sequence - server->sequence);
    const uint8_t *payload = request + REQUEST_PAYLOAD_AT;
    const size_t payload_size = (size_t)size - REQUEST_PAYLOAD_AT;
    if (request[COMMAND_AT] == HELLO && payload_size == SESSION_SIZE &&
        (!server->greeted || fk_load32(payload) != server->session)) {
        server->greeted = 1;
        server->session = fk_load32(payload);
        server->update.size = 0;
        fk_port_random(server->port, server->challenge, sizeof server->challenge);
#ifndef FK_RADIO // where a host that merely connects must not break the link
        fk_forget_exchange(server);
#endif
    } else if (server->greeted && (!ahead || ahead >= HALF_OF_SEQUENCES)) {
        server->repeats++; // the last request is answered again, an older one not at all
        return ahead ? 0 : server->reply.size;
    }
    server->sequence = sequence;
    fk_wipe(&server->reply, sizeof server->reply); // it may have held a test key
    const int result = dispatch(reply + ANSWER_PAYLOAD_AT, server, request[COMMAND_AT], payload, payload_size);
    reply[COMMAND_AT] = request[COMMAND_AT] | ANSWER;
    fk_store16(reply + SEQUENCE_AT, sequence);
    reply[STATUS_AT] = (uint8_t)fk_max(-result, 0);
    fk_frame_seal(&server->reply, ANSWER_PAYLOAD_AT + (size_t)fk_max(result, 0));
    fk_wipe(&server->request, sizeof server->request);
    return server->reply.size;
}
