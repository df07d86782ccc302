// The known-answer test.
#include "fk_internal.h"
#include "fk_server.h"

enum answer_field { ENCODED_AT = 0, DECODED_AT = 4, MICROSECONDS_AT = 8, ANSWER_END = 12 };

// A linear congruential generator. Its period is all of 2^16, as the multiplier is 1 modulo 4 and the increment is odd.
#define MULTIPLIER 12533
#define INCREMENT 13849

// A sum of four uniform terms of 14 bits is near enough to normal. Its deviation is 9459, and 7/8 of that is about
// FK_SAMPLE_UNIT.
static int32_t test_noise(uint32_t *state) {
    int32_t sum = -32768;
    for (unsigned i = 0; i < 4; i++) {
        *state = (*state * MULTIPLIER + INCREMENT) & 0xffff;
        sum += (int32_t)(*state >> 2);
    }
    return sum * 7 >> 3;
}

// Alice's samples, or with noise of deviation `sigma` Bob's.
static void make_block(int16_t *samples, const fk_table *table, uint32_t state, int32_t sigma) {
    for (unsigned i = 0; i < table->length; i++) {
        const int32_t x = test_noise(&state);
        samples[i] = (int16_t)fk_clamp(x + (test_noise(&state) * sigma >> 13), INT16_MIN, INT16_MAX);
    }
}

// Encodes and decodes a block that the host can make too. Answers with a checksum of the v bits, a checksum of
// every path's labels and metric, and the microseconds that decoding took.
int fk_serve_self_test(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const fk_table *table = &server->table;
    const unsigned rung = payload[FK_TEST_RUNG];
    fk_party *party = &server->party;
    uint32_t digest = 0, started = 0, elapsed = 0;
    (void)size;
    if (!server->active[FK_TABLE_KIND].size) return FK_E_MISSING;
    if (rung >= table->rung_count) return FK_E_RUNG;
    fk_forget_exchange(server);
    const unsigned channel = fk_channel_of(table, rung, FK_ONE_SHOT);
    make_block(server->samples, table, fk_load16(payload + FK_TEST_SEED), 0);
    fk_label_block(party->labels, table, server->samples);
    make_block(server->samples, table, fk_load16(payload + FK_TEST_SEED), fk_sigma(channel));
    fk_encode(party->bits, table, party->labels);
    fk_store32(answer + ENCODED_AT, fk_crc32(party->bits, table->length));
#if FK_DECODER
    started = fk_port_microseconds(server->port);
    fk_decoder_load(&party->decoder, table, server->samples);
    fk_decode(&party->decoder, table, party->bits, rung, channel, 0);
    elapsed = fk_port_microseconds(server->port);
    for (int metric; (metric = fk_take_candidate(party->labels, &party->decoder, table)) >= 0;) {
        digest = 3 * digest + fk_crc32(party->labels, table->length) + (uint32_t)metric;
    }
#endif
    fk_store32(answer + DECODED_AT, digest);
    fk_store32(answer + MICROSECONDS_AT, elapsed - started);
    return ANSWER_END;
}
