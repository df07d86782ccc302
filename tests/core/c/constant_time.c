// Run under Valgrind, which takes the secrets here for uninitialised, and so reports each branch that depends on one.
#include <string.h>
#include <valgrind/memcheck.h>

#include "fk_data.h"
#include "fk_internal.h"

#define SECRET(object) VALGRIND_MAKE_MEM_UNDEFINED(&(object), sizeof(object))
#define PUBLIC(object) VALGRIND_MAKE_MEM_DEFINED(&(object), sizeof(object))

static fk_party alice, bob;

// Two verdicts are public: whether a block is plausible, and whether a tag is right. The linker sends both here.
int __real_fk_plausible(const fk_table *table, const int16_t *samples);
int __wrap_fk_plausible(const fk_table *table, const int16_t *samples) {
    int verdict = __real_fk_plausible(table, samples);
    PUBLIC(verdict);
    return verdict;
}

int __real_fk_equal(const uint8_t *a, const uint8_t *b, size_t size);
int __wrap_fk_equal(const uint8_t *a, const uint8_t *b, size_t size) {
    int verdict = __real_fk_equal(a, b, size);
    PUBLIC(verdict);
    return verdict;
}

static int16_t normal(void) {
    static uint32_t state = 1;
    int32_t sum = -6 * FK_SAMPLE_UNIT;
    for (int i = 0; i < 12; i++) sum += (int32_t)((state = state * 1664525 + 1013904223) >> 19);
    return (int16_t)fk_clamp(sum, -30000, 30000);
}

static int pass(fk_party *from, fk_party *to) {
    uint8_t message[FK_MAX_MESSAGE_SIZE];
    const int size = fk_send(message, from);
    PUBLIC(message);
    return size < 0 || fk_receive(to, message, (size_t)size);
}

// Alice's samples and the pre-shared key are secret. With the argument "bob", so are his samples.
int main(int count, char **arguments) {
    fk_table table;
    uint8_t psk[32] = {1}, keys[2][FK_MAX_KEY_SIZE] = {{0}};
    int16_t ours[FK_MAX_LENGTH], theirs[FK_MAX_LENGTH];
    if (fk_table_open(&table, fk_table_data, sizeof fk_table_data)) return 2;
    SECRET(psk);
    for (uint8_t mode = FK_ONE_SHOT; mode <= FK_INCREMENTAL; mode++) {
        fk_options options = {.mode = mode, .ideal_source = 1, .psk = psk, .psk_size = sizeof psk, .chained = 1};
        options.rung = (uint8_t)fk_rung_for_snr(&table, FK_TABLE_QUARTER_DB);
        if (fk_init(&alice, &table, &options)) return 2;
        options.role = FK_BOB;
        if (fk_init(&bob, &table, &options)) return 2;
        for (int key = 0; key < 3; key++) {
            fk_start(&alice, (const uint8_t *)"nonce-a."), fk_start(&bob, (const uint8_t *)"nonce-b.");
            while (fk_next(&alice) != FK_DONE) {
                if (fk_next(&alice) == FK_FEED) {
                    for (int i = 0; i < table.length; i++) theirs[i] = (int16_t)((ours[i] = normal()) + normal() / 16);
                    SECRET(ours);
                    if (count > 1 && !strcmp(arguments[1], "bob")) SECRET(theirs);
                    if (fk_feed(&alice, ours, NULL)) return 2;
                }
                if (pass(&alice, &bob) || (fk_next(&bob) == FK_FEED && fk_feed(&bob, theirs, NULL))) return 2;
                if (pass(&bob, &alice)) return 2;
            }
            if (fk_take_key(keys[0], &alice) < 0 || fk_take_key(keys[1], &bob) < 0) return 2;
            PUBLIC(keys);
            if (memcmp(keys[0], keys[1], sizeof keys[0])) return 2;
        }
    }
    return 0;
}
