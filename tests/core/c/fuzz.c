// libFuzzer target for every C parser. The first byte picks one; checksums are mended so that absurd contents get in.
#include <stdlib.h>
#include <string.h>

#include "fk_internal.h"
#include "fk_server.h"

static fk_server server;
static uint8_t host[FK_STORE_SIZE + 64]; // fk_host.c's port
static fk_party parties[2];
static uint32_t noise;

static void make_samples(int16_t *samples, size_t count, unsigned shift) {
    while (count--) *samples++ = (int16_t)((int16_t)((noise = noise * 1664525 + 1013904223) >> 16) >> shift);
}

// An exact copy on the heap, so that the sanitizer sees any read past its end.
static uint8_t *sealed(const uint8_t *data, size_t size) {
    uint8_t *copy = malloc(size);
    memcpy(copy, data, size);
    if (size >= 4) fk_store32(copy + size - 4, fk_crc32(copy, size - 4));
    return copy;
}

// Runs an exchange, with `changes` added to its messages' bytes and sizes.
static void exchange(const fk_table *table, unsigned flags, const uint8_t *changes, size_t size) {
    uint8_t message[FK_MAX_MESSAGE_SIZE], keys[2][FK_MAX_KEY_SIZE];
    int16_t samples[FK_MAX_LENGTH];
    for (uint8_t role = 0; role < 2; role++) {
        const fk_options options = {.role = role,
                                    .mode = flags & 1,
                                    .ideal_source = flags >> 1 & 1,
                                    .passive_only = 1,
                                    .psk = host,
                                    .psk_size = flags & 4 ? 16 : 0,
                                    .chained = flags >> (3 + role) & 1,
                                    .max_blocks = 3,
                                    .rung = table->rung_count / 2};
        if (fk_init(&parties[role], table, &options)) return;
        fk_start(&parties[role], (const uint8_t *)"nonce123");
    }
    for (unsigned turn = 0; turn < 60; turn++) {
        fk_party *speaker = &parties[turn & 1];
        noise = speaker->report.blocks;
        make_samples(samples, table->length, 1);
        if (fk_next(speaker) == FK_FEED && fk_feed(speaker, samples, NULL)) abort();
        int length = fk_send(message, speaker);
        if (length < 0) break;
        if (size >= 3) {
            message[changes[0] % length] ^= changes[1];
            length = changes[2] < 200 ? length : changes[2] * 7 % length;
            changes += 3, size -= 3;
        }
        uint8_t *heard = memcpy(malloc((size_t)length), message, (size_t)length);
        const int refused = fk_receive(&parties[~turn & 1], heard, (size_t)length);
        free(heard);
        if (refused) break;
    }
    if (fk_take_key(keys[0], &parties[0]) > 0 &&
        (fk_take_key(keys[1], &parties[1]) <= 0 || memcmp(keys[0], keys[1], 16)))
        abort();
}

static void fuzz_profile(const uint8_t *profile, size_t size) {
    static int16_t readings[FK_MAX_READINGS], samples[64 + FK_MAX_COMPONENTS], held[64 + FK_MAX_COMPONENTS];
    if (fk_frontend_open(&server.frontend, profile, size, host)) return;
    for (int probe = 0, made = 0; probe < 150; probe++) {
        make_samples(readings, server.frontend.readings, (unsigned)probe / 16 % 3 * 7);
        const uint32_t context = probe < 100 ? 0 : noise >> 30;
        const int count = fk_frontend_probe(samples + made, held + made, &server.frontend, readings, context, noise);
        if ((made += fk_max(count, 0)) < 64) continue;
        fk_assess(&server.party.estimate, &server.party.memory.monitor, &server.table, samples, held, 0);
        made = 0;
    }
}

// Each request is a size, a command and its payload.
static void fuzz_requests(const uint8_t *data, size_t size) {
    for (uint16_t sequence = 1; size >= 2; sequence++) {
        const size_t payload = data[0] % (FK_MAX_PAYLOAD + 2) < size - 2 ? data[0] % (FK_MAX_PAYLOAD + 2) : size - 2;
        fk_frame frame;
        frame.bytes[FK_CONTENT_AT] = data[1];
        fk_store16(frame.bytes + FK_CONTENT_AT + 1, sequence);
        memcpy(frame.bytes + FK_CONTENT_AT + 3, data + 2, payload);
        fk_frame_seal(&frame, 3 + payload);
        for (size_t i = 0; i < frame.size; i++) {
            if (fk_server_take(&server, frame.bytes[i]) > sizeof server.reply.bytes) abort();
        }
        data += 2 + payload, size -= 2 + payload;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size--) return 0;
    const unsigned target = *data & 7, flags = *data++ >> 3;
    uint8_t *file = sealed(data, size);
    fk_table table;
    memset(host, 0xff, sizeof host);
    fk_server_init(&server, host);
    if (target == 0 && !fk_table_open(&table, file, size)) exchange(&table, flags, NULL, 0);
    if (target == 1) fuzz_profile(file, size);
    if (target == 2) exchange(&server.table, flags, data, size);
    if (target == 3) fuzz_requests(data, size);
    while (target == 4 && size--) (void)fk_server_take(&server, *data++);
    free(file);
    return 0;
}
