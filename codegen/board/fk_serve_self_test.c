// The known-answer test.
#include "fk_internal.h"
#include "fk_server.h"

// Near enough to normal: four uniform terms from a 16-bit generator.
static int32_t test_noise(uint32_t *state) {
    int32_t sum = -32768;
    for (unsigned i = 0; i < 4; i++) {
        *state = (*state * 12533 + 13849) & 0xffff;
        sum += (int32_t)(*state >> 2);
    }
    return sum * 7 >> 3;
}

// Encodes and decodes a block that the host can make too. Answers with a checksum of the v bits, a checksum of
// every path's labels and metric, and the microseconds that decoding took.
int fk_serve_self_test(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const fk_table *table = &server->table;
    const unsigned rung = payload[0];
    fk_party *party = &server->party;
    uint32_t state = fk_load16(payload + 1), digest = 0, started = 0, elapsed = 0;
    (void)size;
    if (!server->active[FK_TABLE_KIND].size) return FK_E_MISSING;
    if (rung >= table->rung_count) return FK_E_RUNG;
    fk_forget_exchange(server);
    const unsigned channel = fk_channel_of(table, rung, FK_ONE_SHOT);
    const int32_t sigma = (int32_t)fk_load16(fk_channels + 8 * channel + 6);
    for (unsigned i = 0; i < table->length; i++) {
        const int32_t x = test_noise(&state);
        party->labels[i] = (uint8_t)fk_quantize(table, x);
        server->samples[i] = (int16_t)fk_clamp(x + (test_noise(&state) * sigma >> 13), INT16_MIN, INT16_MAX);
    }
    fk_reverse_order(party->labels, NULL, table->length);
    fk_encode(party->bits, table, party->labels);
    fk_store32(answer, fk_crc32(party->bits, table->length));
#if FK_DECODER
    started = fk_port_microseconds(server->port);
    fk_decoder_load(&party->decoder, table, server->samples);
    fk_decode(&party->decoder, table, party->bits, rung, channel, 0);
    elapsed = fk_port_microseconds(server->port);
    for (int metric; (metric = fk_take_candidate(party->labels, &party->decoder, table)) >= 0;) {
        digest = 3 * digest + fk_crc32(party->labels, table->length) + (uint32_t)metric;
    }
#endif
    fk_store32(answer + 4, digest);
    fk_store32(answer + 8, elapsed - started);
    return 12;
}
