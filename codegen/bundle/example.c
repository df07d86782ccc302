// Alice and Bob in one program, on a made-up channel. In firmware each is a board, and the messages go by radio.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fadekey.h"
#include "fk_data.h"

static fk_party alice, bob; // FK_WORKSPACE_SIZE bytes each
static int16_t alice_samples[FK_MAX_LENGTH], bob_samples[FK_MAX_LENGTH];

static long normal(void) { // deviation FK_SAMPLE_UNIT
    long sum = 0;
    for (int i = 0; i < 12; i++) sum += rand() % FK_SAMPLE_UNIT - FK_SAMPLE_UNIT / 2;
    return sum < -30000 ? -30000 : sum > 30000 ? 30000 : sum;
}

static void probe(unsigned length) {
    for (unsigned i = 0; i < length; i++) {
        alice_samples[i] = (int16_t)normal();
        bob_samples[i] = (int16_t)(alice_samples[i] + normal() / 64);
    }
}

static int check(int result) {
    if (result >= 0) return result;
    printf("no key: error %d\n", result);
    exit(1);
}

int main(void) {
    fk_table table;
    uint8_t message[FK_MAX_MESSAGE_SIZE], alice_key[FK_MAX_KEY_SIZE], bob_key[FK_MAX_KEY_SIZE];
    check(fk_table_open(&table, fk_table_data, sizeof fk_table_data));

    // Only a made-up source may be called ideal. Real readings go through fk_frontend_push(), with this left at 0.
    fk_options options = {.role = FK_ALICE, .ideal_source = 1};
    options.rung = (uint8_t)check(fk_rung_for_snr(&table, FK_TABLE_QUARTER_DB));
    check(fk_init(&alice, &table, &options));
    fk_start(&alice, (const uint8_t *)"random-a"); // from the board's random generator
    if (!FK_DECODER) {
        probe(table.length);
        check(fk_feed(&alice, alice_samples, NULL));
        printf("Alice alone: her first message has %d bytes\n", check(fk_send(message, &alice)));
        return 0;
    }
    options.role = FK_BOB;
    check(fk_init(&bob, &table, &options));
    fk_start(&bob, (const uint8_t *)"random-b");

    while (check(fk_next(&alice)) != FK_DONE) {
        if (fk_next(&alice) == FK_FEED) {
            probe(table.length);
            check(fk_feed(&alice, alice_samples, NULL));
        }
        check(fk_receive(&bob, message, (size_t)check(fk_send(message, &alice))));
        if (check(fk_next(&bob)) == FK_FEED) check(fk_feed(&bob, bob_samples, NULL));
        check(fk_receive(&alice, message, (size_t)check(fk_send(message, &bob))));
    }
    const size_t size = (size_t)check(fk_take_key(alice_key, &alice));
    check(fk_take_key(bob_key, &bob));
    const int same = !memcmp(alice_key, bob_key, size);
    printf("%s %u-bit key\n", same ? "agreed a" : "MISMATCHED", (unsigned)(8 * size));
    fk_wipe(alice_key, sizeof alice_key);
    fk_wipe(bob_key, sizeof bob_key);
    return !same;
}
