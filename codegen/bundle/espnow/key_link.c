// Alice asks and Bob answers, with probes until she has a block and then with fadekey's messages.
//
// Both must use the same probes. Alice counts one when its answer comes, and each request carries her count. So Bob
// holds his latest reading back until a higher count shows that she has counted it too.
//
// Alice moves to the next channel after each request, and Bob after each answer. If a request is lost he stays, and
// she comes round to him again.
#include "key_link.h"

#include <stdio.h>
#include <string.h>

#include "fk_data.h"
#include "radio.h"
#include "settings.h"

#if !FK_CONDITIONING
#error "real readings need the front end: build fadekey with conditioning"
#endif

#define ANSWER_TIMEOUT_MS 40
#define SENDING_MS 4 // Bob's answer must be on the air before he changes the channel
#define MAX_TRIES 90 // in a row, before Alice gives up

enum kind { PROBE = 'P', MESSAGE = 'M' };

// The same in a request and in its answer. Both ends are the same kind of chip, so it is sent as it lies in memory.
typedef struct {
    uint32_t session; // random; Alice begins a new one after each failure
    uint32_t probes;  // that Alice has counted in it
    uint32_t time_us; // on her clock
    uint8_t kind, channel, attempt;
} header;

typedef struct {
    size_t size;
    uint8_t bytes[FK_MAX_MESSAGE_SIZE];
} message;

static const uint8_t channels[] = CHANNELS;
static size_t channel_index;

static fk_table table;
static fk_party party;
static fk_frontend frontend;
static bool is_alice, in_session;
static header request;       // Alice's latest, or the latest that Bob has answered
static radio_packet packet;  // the latest that was heard
static message sent;
static int16_t samples[FK_MAX_LENGTH + FK_MAX_COMPONENTS], held[FK_MAX_LENGTH + FK_MAX_COMPONENTS];
static size_t queued;

// Both sides

static void next_channel(void) {
    channel_index = (channel_index + 1) % sizeof channels;
    radio_tune(channels[channel_index]);
}

static void transmit(const uint8_t *body, size_t size) {
    static uint8_t bytes[RADIO_PACKET_SIZE];
    memcpy(bytes, &request, RADIO_HEADER_SIZE);
    memcpy(bytes + RADIO_HEADER_SIZE, body, size);
    radio_send(bytes, RADIO_HEADER_SIZE + size);
}

// Waits for a packet that was sent on this channel. Its body is left in `packet`.
static bool hear(header *heard, uint32_t timeout_ms) {
    while (system_await_packet(&packet, timeout_ms)) {
        if (packet.size < RADIO_HEADER_SIZE) continue;
        memcpy(heard, packet.bytes, RADIO_HEADER_SIZE);
        if (heard->channel == channels[channel_index]) return true;
    }
    return false;
}

static int receive_message(void) {
    return fk_receive(&party, packet.bytes + RADIO_HEADER_SIZE, packet.size - (size_t)RADIO_HEADER_SIZE);
}

// The front ends start afresh together. The party stays, since it remembers which samples it has seen.
static int begin_session(void) {
    uint8_t seed[FK_SEED_SIZE];
    queued = 0;
    if (!system_random(seed, sizeof seed)) return FK_E_STATE;
    const int error = fk_frontend_open(&frontend, fk_profile_data, sizeof fk_profile_data, seed);
    fk_wipe(seed, sizeof seed);
    in_session = !error;
    return error;
}

static int begin_exchange(void) {
    uint8_t nonce[FK_NONCE_SIZE];
    if (!system_random(nonce, sizeof nonce)) return FK_E_STATE;
    fk_start(&party, nonce);
    return 0;
}

// The channel is the probe's context: a level that differs between channels is public, and earns nothing.
static int count_probe(int16_t rssi) {
    if (queued >= table.length) return FK_E_STATE;
    const int made =
        fk_frontend_probe(samples + queued, held + queued, &frontend, &rssi, request.channel, request.time_us);
    if (made < 0) return made;
    queued += (size_t)made;
    request.probes++;
    return 0;
}

static int feed_block(void) {
    if (queued < table.length) return FK_E_STATE;
    const int error = fk_feed(&party, samples, held);
    queued -= table.length;
    memmove(samples, samples + table.length, queued * sizeof *samples);
    memmove(held, held + table.length, queued * sizeof *held);
    return error;
}

static int compose_message(void) {
    const int size = fk_send(sent.bytes, &party);
    sent.size = size < 0 ? 0 : (size_t)size;
    return size < 0 ? size : 0;
}

// Alice

// An answer to a probe must be to this very attempt. One to a message may come late, after a long decode.
static bool is_answer(const header *heard) {
    if (heard->session != request.session || heard->kind != request.kind) return false;
    if (request.kind == MESSAGE) return receive_message() == 0;
    return heard->probes == request.probes && heard->attempt == request.attempt;
}

static int ask(enum kind kind) {
    request.kind = (uint8_t)kind;
    for (request.attempt = 0; request.attempt < MAX_TRIES; request.attempt++) {
        next_channel();
        system_sleep(PROBE_INTERVAL_MS);
        request.channel = channels[channel_index];
        request.time_us = system_microseconds();
        transmit(sent.bytes, kind == MESSAGE ? sent.size : 0);
        for (header heard; hear(&heard, ANSWER_TIMEOUT_MS);) {
            if (is_answer(&heard)) return 0;
        }
    }
    return FK_E_PEER;
}

// Her last word, when she gives up, gets no answer. It goes out once on each channel.
static void announce(void) {
    request.kind = MESSAGE;
    for (size_t i = 0; i < sizeof channels; i++) {
        next_channel();
        request.channel = channels[channel_index];
        transmit(sent.bytes, sent.size);
        system_sleep(PROBE_INTERVAL_MS);
    }
}

static int alice_step(int action) {
    if (action == FK_RECEIVE) return ask(MESSAGE);
    if (action == FK_SEND) {
        const int error = compose_message();
        if (fk_next(&party) < 0) announce();
        return error;
    }
    if (queued >= table.length) return feed_block();
    const int error = ask(PROBE);
    return error ? error : count_probe(packet.rssi);
}

static int alice_next(uint8_t key[FK_MAX_KEY_SIZE]) {
    int result = 0;
    if (!in_session) {
        request.probes = 0;
        result = system_random((uint8_t *)&request.session, sizeof request.session) ? begin_session() : FK_E_STATE;
    }
    if (!result) result = begin_exchange();
    while (result >= 0 && (result = fk_next(&party)) > 0 && result != FK_DONE) result = alice_step(result);
    if (result == FK_DONE) return fk_take_key(key, &party);
    in_session = false;
    return result;
}

// Bob

static message answered;    // Alice's last message, so that a repeat gets the same answer
static int16_t latest_rssi; // of the probe in `request`

// Brings Bob's count of probes up to Alice's. Returns false if he cannot, as when he was reset halfway.
static bool follow(const header *heard) {
    if (!in_session || heard->session != request.session) {
        if (heard->probes || begin_session() || begin_exchange()) return false;
        answered.size = 0;
    } else if (request.kind == PROBE && heard->probes == request.probes + 1) {
        if (count_probe(latest_rssi)) return false;
    } else if (heard->probes != request.probes) {
        return false;
    }
    request = *heard;
    latest_rssi = packet.rssi;
    return true;
}

// Leaves the answer in `sent`. Returns false if there is none.
static bool take_message(void) {
    const uint8_t *body = packet.bytes + RADIO_HEADER_SIZE;
    const size_t size = packet.size - (size_t)RADIO_HEADER_SIZE;
    if (size && size == answered.size && !memcmp(body, answered.bytes, size)) return true;
    if (receive_message() || (fk_next(&party) == FK_FEED && feed_block()) || compose_message()) return false;
    memcpy(answered.bytes, body, answered.size = size);
    return true;
}

static int bob_next(uint8_t key[FK_MAX_KEY_SIZE]) {
    int result = begin_exchange();
    while (result >= 0 && (result = fk_next(&party)) > 0 && result != FK_DONE) {
        header heard;
        if (!hear(&heard, 1000) || !follow(&heard) || (heard.kind == MESSAGE && !take_message())) continue;
        transmit(sent.bytes, heard.kind == MESSAGE ? sent.size : 0);
        system_sleep(SENDING_MS);
        next_channel();
    }
    return result == FK_DONE ? fk_take_key(key, &party) : result;
}

const char *key_link_start(void) {
    static const uint8_t alice[RADIO_ADDRESS_SIZE] = ALICE_ADDRESS, bob[RADIO_ADDRESS_SIZE] = BOB_ADDRESS;
    static const uint8_t psk[] = PRE_SHARED_KEY;
    static char problem[96];
    uint8_t own[RADIO_ADDRESS_SIZE];
    if (!radio_start(own)) return "Wi-Fi or ESP-NOW does not start";
    is_alice = !memcmp(own, alice, sizeof own);
    if (!is_alice && memcmp(own, bob, sizeof own)) {
        snprintf(problem, sizeof problem, "put this board's address in settings.h: {%d, %d, %d, %d, %d, %d}", own[0],
                 own[1], own[2], own[3], own[4], own[5]);
        return problem;
    }
    const size_t psk_size = sizeof psk - 1;
    if (psk_size < FK_MIN_PSK_SIZE || psk_size > FK_MAX_PSK_SIZE) return "set PRE_SHARED_KEY in settings.h";
    if (!radio_choose_peer(is_alice ? bob : alice)) return "the other board's address in settings.h is not valid";
    if (begin_session() || frontend.readings != 1) return "the profile must be for one RSSI a probe";
    in_session = false;
    const fk_options options = {
        .role = is_alice ? FK_ALICE : FK_BOB, .mode = FK_INCREMENTAL, .psk = psk, .psk_size = (uint8_t)psk_size};
    if (fk_table_open(&table, fk_table_data, sizeof fk_table_data) || fk_init(&party, &table, &options)) {
        return "this build of fadekey has no room for the table, or no decoder for Bob";
    }
    radio_tune(channels[channel_index]);
    return NULL;
}

int key_link_next(uint8_t key[FK_MAX_KEY_SIZE]) { return is_alice ? alice_next(key) : bob_next(key); }
