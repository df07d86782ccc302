// Sessions, sequence numbers and dispatch.
#include "fk_server.h"

#include "fk_internal.h"
#ifdef FK_RADIO
#include "fk_recorder.h"
#endif

#define HELLO 0x40
#define ANSWER 0x80
#define SERIAL_VERSION 1
#define HAS_VERSION_2 8 // profiles, contexts and chained keys

static int serve_hello(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)payload;
    size = 0;
    answer[0] = SERIAL_VERSION;
    answer[1] = FK_PRODUCTION | FK_DECODER << 1 | FK_CONDITIONING << 2 | HAS_VERSION_2;
    answer[2] = FK_MAX_PAYLOAD;
    answer[3] = FK_MAX_LIST;
    fk_store16(answer + 4, FK_MAX_LENGTH);
    fk_store16(answer + 6, FK_SLOT_CAPACITY);
    fk_copy(answer + 8, server->challenge, 8);
    for (; fk_port_name[size]; size++) answer[16 + size] = (uint8_t)fk_port_name[size];
    return 16 + (int)size;
}

// The checksums are computed afresh, so they also show flash that has gone bad.
static int serve_status(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)payload, (void)size;
    for (unsigned kind = 0; kind < 2; kind++) {
        const fk_slot *slot = &server->active[kind];
        fk_store32(answer + 6 * kind, slot->size ? fk_crc32(slot->bytes, slot->size - 4) : 0);
        fk_store16(answer + 6 * kind + 4, slot->size);
    }
    fk_store16(answer + 12, server->bad_frames);
    fk_store16(answer + 14, server->repeats);
    return 16;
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
    {serve_hello, 4},    {serve_status, 0},   {serve_echo, 0},      {fk_serve_self_test, 3}, {fk_serve_read, 3},
    {fk_serve_begin, 5}, {fk_serve_write, 3}, {fk_serve_commit, 0},
#ifndef FK_RADIO // which runs its exchanges by itself
    {fk_serve_setup, 8},
#if FK_PRODUCTION
    {NULL, 0},
#else
    {fk_serve_load, 0},
#endif
    {fk_serve_start, 0}, {fk_serve_put, 2},   {fk_serve_step, 2},   {fk_serve_get, 2},       {fk_serve_result, 0},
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
    if (size < 3 || request[0] & ANSWER) {
        server->bad_frames++;
        return 0;
    }
    const uint16_t sequence = (uint16_t)fk_load16(request + 1), ahead = (uint16_t)(sequence - server->sequence);
    if (request[0] == HELLO && size == 7 && (!server->greeted || fk_load32(request + 3) != server->session)) {
        server->greeted = 1;
        server->session = fk_load32(request + 3);
        server->update.size = 0;
        fk_port_random(server->port, server->challenge, sizeof server->challenge);
#ifndef FK_RADIO // where a host that merely connects must not break the link
        fk_forget_exchange(server);
#endif
    } else if (server->greeted && (!ahead || ahead >= 0x8000)) {
        server->repeats++; // the last request is answered again, an older one not at all
        return ahead ? 0 : server->reply.size;
    }
    server->sequence = sequence;
    fk_wipe(&server->reply, sizeof server->reply); // it may have held a test key
    const int result = dispatch(reply + 4, server, request[0], request + 3, (size_t)size - 3);
    reply[0] = request[0] | ANSWER;
    fk_store16(reply + 1, sequence);
    reply[3] = (uint8_t)fk_max(-result, 0);
    fk_frame_seal(&server->reply, 4 + (size_t)fk_max(result, 0));
    fk_wipe(&server->request, sizeof server->request);
    return server->reply.size;
}
