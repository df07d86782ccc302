// Requests that run one side of an exchange. The host only carries its messages.
#include "fk_internal.h"
#include "fk_server.h"

enum setup_flags { PASSIVE_ONLY = 1, IDEAL_SOURCE = 2, USE_PROFILE = 4 };

void fk_forget_exchange(fk_server *server) {
    fk_wipe(server->message, sizeof *server - offsetof(fk_server, message));
    server->ready = server->conditioned = 0;
    server->queued = server->pending_readings = server->outgoing = 0;
}

static int open_frontend(fk_server *server, fk_options *options) {
    const fk_slot *profile = &server->active[FK_PROFILE_KIND];
    if (!profile->size) return FK_E_MISSING;
#if FK_CONDITIONING
    uint8_t seed[FK_SEED_SIZE];
    fk_port_random(server->port, seed, sizeof seed);
    const int error = fk_frontend_open(&server->frontend, profile->bytes, profile->size, seed);
    fk_wipe(seed, sizeof seed);
    options->paid_bits = server->frontend.paid_bits;
    options->ceiling = server->frontend.ceiling;
    server->conditioned = !error;
    return error;
#else
    (void)options;
    return FK_E_OPTIONS;
#endif
}

int fk_serve_setup(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    fk_options options;
    unsigned flags = payload[2];
    (void)answer;
    fk_forget_exchange(server);
    if (!server->active[FK_TABLE_KIND].size) return FK_E_MISSING;
    if (size > 8 + FK_MAX_PSK_SIZE) return FK_E_OPTIONS;
    fk_wipe(&options, sizeof options);
    options.role = payload[0];
    options.mode = payload[1];
    options.rung = payload[3];
    options.key_size = payload[4];
    options.max_blocks = payload[5];
    options.eve_correlation = (uint16_t)fk_load16(payload + 6);
#if FK_PRODUCTION // the host may ask for a stricter ledger, never a kinder one
    if (size > 8 || flags & IDEAL_SOURCE) return FK_E_LOCKED;
    flags = server->active[FK_PROFILE_KIND].size ? USE_PROFILE : 0;
    options.psk = fk_builtin_psk;
    options.psk_size = fk_builtin_psk_size;
    options.eve_correlation = (uint16_t)fk_max(options.eve_correlation, fk_builtin_eve_correlation);
#else
    options.psk = payload + 8;
    options.psk_size = (uint8_t)(size - 8);
#endif
    options.passive_only = flags & PASSIVE_ONLY;
    options.ideal_source = flags & IDEAL_SOURCE;
    int error = flags & USE_PROFILE ? open_frontend(server, &options) : 0;
    if (!error) error = fk_init(&server->party, &server->table, &options);
    server->ready = !error;
    return error;
}

static int block_is_full(const fk_server *server) { return server->queued >= server->table.length; }

#if FK_CONDITIONING
static void push_probe(fk_server *server) {
    const int made = fk_frontend_push(server->samples + server->queued, server->held + server->queued,
                                      &server->frontend, server->readings);
    server->queued = (uint16_t)(server->queued + made);
    server->pending_readings = 0;
}
#endif

#if FK_PRODUCTION
static void measure(fk_server *server) {
    while (!block_is_full(server)) {
        if (!server->conditioned) {
            if (!fk_port_measure(server->samples + server->queued, 1)) return;
            server->queued++;
        } else {
            if (!fk_port_measure(server->readings, server->frontend.readings)) return;
            push_probe(server);
        }
    }
}
#else
int fk_serve_load(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    unsigned taken = 0;
    if (!server->ready) return FK_E_STATE;
    for (; taken < size / 2 && !block_is_full(server); taken++) {
        const int16_t value = (int16_t)fk_load_signed16(payload + 2 * taken);
        if (!server->conditioned) server->samples[server->queued++] = value;
#if FK_CONDITIONING
        else server->readings[server->pending_readings++] = value;
        if (server->conditioned && server->pending_readings == server->frontend.readings) push_probe(server);
#endif
    }
    answer[0] = (uint8_t)taken;
    answer[1] = (uint8_t)block_is_full(server);
    return 2;
}
#endif

static int feed(fk_server *server) {
    const size_t length = server->table.length;
    server->queued = (uint16_t)(server->queued - length);
#if FK_CONDITIONING
    if (server->conditioned) {
        const int error = fk_feed(&server->party, server->samples, server->held);
        // What the last probe made beyond the block starts the next one.
        fk_copy(server->samples, server->samples + length, server->queued * sizeof *server->samples);
        fk_copy(server->held, server->held + length, server->queued * sizeof *server->held);
        return error;
    }
#endif
    return fk_feed(&server->party, server->samples, NULL);
}

static int copy_outgoing(uint8_t *answer, const fk_server *server, uint32_t at, int32_t room) {
    const int32_t size = fk_clamp(server->outgoing - (int32_t)at, 0, room);
    if (size) fk_copy(answer, server->message + at, (size_t)size);
    return size;
}

// Goes on until the party has spoken or must wait.
static int advance(uint8_t *answer, fk_server *server) {
    fk_party *party = &server->party;
    int result = 0;
#if FK_PRODUCTION
    if (fk_next(party) == FK_FEED) measure(server);
#endif
    if (fk_next(party) == FK_FEED && block_is_full(server)) result = feed(server);
    if (fk_next(party) == FK_SEND) result = fk_send(server->message, party);
    if (result < 0) return result;
    server->outgoing = (uint16_t)result;
    answer[0] = (uint8_t)fk_next(party);
    fk_store16(answer + 1, server->outgoing);
#if FK_PRODUCTION
    uint8_t key[FK_MAX_KEY_SIZE];
    const int key_size = fk_take_key(key, party);
    if (key_size > 0) fk_port_use_key(key, (size_t)key_size);
    fk_wipe(key, sizeof key);
#endif
    return 3 + copy_outgoing(answer + 3, server, 0, FK_MAX_PAYLOAD - 3);
}

int fk_serve_start(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    uint8_t nonce[FK_NONCE_SIZE];
    (void)payload, (void)size;
    if (!server->ready) return FK_E_STATE;
    fk_port_random(server->port, nonce, sizeof nonce);
    fk_start(&server->party, nonce);
    return advance(answer, server);
}

int fk_serve_put(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const uint32_t at = fk_load16(payload);
    (void)answer;
    if (!server->ready) return FK_E_STATE;
    if (at + size - 2 > sizeof server->message) return FK_E_TOO_LARGE;
    server->outgoing = 0;
    fk_copy(server->message + at, payload + 2, size - 2);
    return 0;
}

int fk_serve_step(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const size_t message_size = fk_load16(payload) + size - 2;
    int error = fk_serve_put(answer, server, payload, size);
    if (!error && message_size) error = fk_receive(&server->party, server->message, message_size);
    return error ? error : advance(answer, server);
}

int fk_serve_get(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)size;
    return copy_outgoing(answer, server, fk_load16(payload), FK_MAX_PAYLOAD);
}

int fk_serve_result(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const fk_report *report = &server->party.report;
    (void)payload, (void)size;
    if (!server->ready) return FK_E_STATE;
    fk_store32(answer, report->public_bits);
#if FK_PRODUCTION // the balance tells on the samples, and the ledger does not pay for that
    const int delivered = fk_next(&server->party) == FK_IDLE && fk_covered(&server->party);
    fk_store32(answer + 4, delivered ? 8u * server->party.options.key_size : 0);
#else
    fk_store32(answer + 4, report->secret_bits);
#endif
    fk_store16(answer + 8, report->blocks);
    fk_store16(answer + 10, report->kept);
    return 12 + (FK_PRODUCTION ? 0 : fk_max(fk_take_key(answer + 12, &server->party), 0));
}
