// Requests that run one side of an exchange. The host only carries its messages.
#include "fk_internal.h"
#include "fk_server.h"

// Where each field begins in the answers: to LOAD; to START and STEP; and to RESULT.
enum load_field { TAKEN_AT = 0, FULL_AT = 1, LOAD_END = 2 };
enum progress_field { ACTION_AT = 0, MESSAGE_SIZE_AT = 1, MESSAGE_AT = 3 };
enum result_field { PUBLIC_BITS_AT = 0, SECRET_BITS_AT = 4, BLOCKS_AT = 8, KEPT_AT = 10, RESULT_END = 12 };
enum setup_flags { PASSIVE_ONLY = 1, IDEAL_SOURCE = 2, USE_PROFILE = 4, TAGGED = 8, CHAINED = 16, WITH_SECRET = 32 };

#define SECRET_SIZE 32 // with WITH_SECRET, the end of the request

// A production board's host must not be able to make it forget what it has seen, or its chain.
void fk_forget_exchange(fk_server *server) {
    server->ready = server->conditioned = 0;
    server->queued = server->pending_readings = server->outgoing = 0;
#if FK_PRODUCTION
    fk_wipe(server->message, offsetof(fk_server, frontend) - offsetof(fk_server, message));
    fk_wipe(&server->party, offsetof(fk_party, memory));
#else
    fk_wipe(server->message, sizeof *server - offsetof(fk_server, message));
    server->measuring = 0;
#endif
}

static int open_frontend(fk_server *server) {
    const fk_slot *profile = &server->active[FK_PROFILE_KIND];
    if (!profile->size) return FK_E_MISSING;
#if FK_CONDITIONING
    uint8_t seed[FK_SEED_SIZE];
    int error = 0;
    if (FK_PRODUCTION && server->measuring) {
        fk_frontend_restart(&server->frontend);
    } else {
        fk_port_random(server->port, seed, sizeof seed);
        error = fk_frontend_open(&server->frontend, profile->bytes, profile->size, seed);
        fk_wipe(seed, sizeof seed);
    }
    server->conditioned = server->measuring = !error;
    return error;
#else
    return FK_E_OPTIONS;
#endif
}

int fk_serve_setup(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    fk_options options;
    unsigned flags = payload[FK_SETUP_FLAGS];
    const size_t secret_size = flags & WITH_SECRET ? SECRET_SIZE : 0;
    (void)answer;
    fk_forget_exchange(server);
    if (!server->active[FK_TABLE_KIND].size) return FK_E_MISSING;
    if (size < FK_SETUP_PSK + secret_size || size > FK_SETUP_PSK + FK_MAX_PSK_SIZE + secret_size) return FK_E_OPTIONS;
    fk_wipe(&options, sizeof options);
    options.role = payload[FK_SETUP_ROLE];
    options.mode = payload[FK_SETUP_MODE];
    options.rung = payload[FK_SETUP_RUNG];
    options.key_size = payload[FK_SETUP_KEY_SIZE];
    options.max_blocks = payload[FK_SETUP_MAX_BLOCKS];
    options.eve_correlation = (uint16_t)fk_load16(payload + FK_SETUP_EVE);
    server->setup_flags = (uint8_t)flags;
#if FK_PRODUCTION // the host may ask for a stricter ledger or a longer key, never for less
    if (size > FK_SETUP_PSK || flags & IDEAL_SOURCE) return FK_E_LOCKED;
    flags = CHAINED | (server->active[FK_PROFILE_KIND].size ? USE_PROFILE : 0);
    options.psk = fk_builtin_psk;
    options.psk_size = fk_builtin_psk_size;
    options.key_size = (uint8_t)fk_max(options.key_size, FK_LEAST_KEY_SIZE);
    options.eve_correlation = (uint16_t)fk_max(options.eve_correlation, fk_builtin_eve_correlation);
#else
    options.psk = payload + FK_SETUP_PSK;
    options.psk_size = (uint8_t)(size - FK_SETUP_PSK - secret_size);
#endif
    options.passive_only = flags & PASSIVE_ONLY;
    options.ideal_source = flags & IDEAL_SOURCE;
    options.chained = flags & CHAINED;
    int error = flags & USE_PROFILE ? open_frontend(server) : 0;
    if (!error) error = fk_configure(&server->party, &server->table, &options);
    if (!error && secret_size) error = fk_add_secret(&server->party, payload + size - secret_size, secret_size);
    server->ready = !error;
    return error;
}

static int block_is_full(const fk_server *server) { return server->queued >= server->table.length; }

#if FK_CONDITIONING
static int push_probe(fk_server *server, const int16_t *readings, uint32_t context, uint32_t time_us) {
    const int made = fk_frontend_probe(server->samples + server->queued, server->held + server->queued,
                                       &server->frontend, readings, context, time_us);
    server->queued = (uint16_t)(server->queued + fk_max(made, 0));
    server->pending_readings = 0;
    return fk_min(made, 0);
}
#endif

#if FK_PRODUCTION
__attribute__((weak)) void fk_port_context(uint32_t *context, uint32_t *time_us) { (void)context, (void)time_us; }

__attribute__((weak)) int fk_port_chain_broken(void) { return 1; }

// Without a profile there is no room for any context but 0.
static int measure(fk_server *server) {
    int error = 0;
    while (!error && !block_is_full(server)) {
        uint32_t context = 0, time_us = 0;
        if (!fk_port_measure(server->readings, server->conditioned ? server->frontend.readings : 1)) break;
        fk_port_context(&context, &time_us);
        if (server->conditioned) error = push_probe(server, server->readings, context, time_us);
        else if (context) error = FK_E_CONTEXTS;
        else server->samples[server->queued++] = server->readings[0];
    }
    return error;
}
#else
#if FK_CONDITIONING
static uint32_t join(const int16_t words[2]) { return (uint16_t)words[0] | (uint32_t)(uint16_t)words[1] << 16; }

// Gathers the words of a loaded probe, and gives it to the front end when it is whole.
static int take_reading(fk_server *server, int16_t value) {
    const unsigned tag_words = server->setup_flags & TAGGED ? FK_TAG_WORDS : 0;
    int16_t *const words = server->readings;
    words[server->pending_readings++] = value;
    if (server->pending_readings < tag_words + server->frontend.readings) return 0;
    return push_probe(server, words + tag_words, tag_words ? join(words) : 0, tag_words ? join(words + 2) : 0);
}
#endif

int fk_serve_load(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    unsigned taken = 0;
    if (!server->ready) return FK_E_STATE;
    for (; taken < size / 2 && !block_is_full(server); taken++) {
        const int16_t value = (int16_t)fk_load_signed16(payload + 2 * taken);
        if (!server->conditioned) server->samples[server->queued++] = value;
#if FK_CONDITIONING
        else if (take_reading(server, value)) return FK_E_CONTEXTS;
#endif
    }
    answer[TAKEN_AT] = (uint8_t)taken;
    answer[FULL_AT] = (uint8_t)block_is_full(server);
    return LOAD_END;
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
    if (fk_next(party) == FK_FEED && (result = measure(server))) return result;
#endif
    if (fk_next(party) == FK_FEED && block_is_full(server)) result = feed(server);
    if (fk_next(party) == FK_SEND) result = fk_send(server->message, party);
    if (result < 0) return result;
    server->outgoing = (uint16_t)result;
    answer[ACTION_AT] = (uint8_t)fk_next(party);
    fk_store16(answer + MESSAGE_SIZE_AT, server->outgoing);
#if FK_PRODUCTION
    uint8_t key[FK_MAX_KEY_SIZE];
    const int key_size = fk_take_key(key, party);
    if (key_size > 0) fk_port_use_key(key, (size_t)key_size);
    fk_wipe(key, sizeof key);
#endif
    return MESSAGE_AT + copy_outgoing(answer + MESSAGE_AT, server, 0, FK_MAX_PAYLOAD - MESSAGE_AT);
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
    const uint32_t at = fk_load16(payload + FK_PART_OFFSET);
    (void)answer;
    if (!server->ready) return FK_E_STATE;
    if (at + size - FK_PART_BYTES > sizeof server->message) return FK_E_TOO_LARGE;
    server->outgoing = 0;
    fk_copy(server->message + at, payload + FK_PART_BYTES, size - FK_PART_BYTES);
    return 0;
}

int fk_serve_step(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const size_t message_size = fk_load16(payload + FK_PART_OFFSET) + size - FK_PART_BYTES;
    int error = fk_serve_put(answer, server, payload, size);
    if (!error && message_size) error = fk_receive(&server->party, server->message, message_size);
    if (error) return error;
    const int answer_size = advance(answer, server);
#if FK_PRODUCTION
    if (message_size && fk_next(&server->party) == FK_E_CHAIN && fk_port_chain_broken())
        fk_forget_chain(&server->party);
#endif
    return answer_size;
}

int fk_serve_get(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    (void)size;
    return copy_outgoing(answer, server, fk_load16(payload + FK_PART_OFFSET), FK_MAX_PAYLOAD);
}

int fk_serve_result(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const fk_report *report = &server->party.report;
    (void)payload, (void)size;
    if (!server->ready) return FK_E_STATE;
    fk_store32(answer + PUBLIC_BITS_AT, report->public_bits);
#if FK_PRODUCTION // the balance tells on the samples, and the ledger does not pay for that
    const int delivered = fk_next(&server->party) == FK_IDLE && fk_covered(&server->party);
    fk_store32(answer + SECRET_BITS_AT, delivered ? 8u * server->party.options.key_size : 0);
#else
    fk_store32(answer + SECRET_BITS_AT, report->secret_bits);
#endif
    fk_store16(answer + BLOCKS_AT, report->blocks);
    fk_store16(answer + KEPT_AT, report->kept);
    int at = RESULT_END;
    if (server->setup_flags & CHAINED) { // only a host that knows of chains expects this
        fk_store16(answer + at, report->links);
        at += 2;
    }
    return at + (FK_PRODUCTION ? 0 : fk_max(fk_take_key(answer + at, &server->party), 0));
}
