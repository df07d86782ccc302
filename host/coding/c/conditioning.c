// The board's front end, monitor and exchange, over a whole capture. These only forecast, so nothing here is secret.
#include <stdlib.h>

#include "fk_internal.h"

enum { BLOCK_MESSAGE = 1, MORE_MESSAGE = 2 }; // the types of Alice's messages that each make an attempt

// A row for each block, as engine.BLOCK_FIELDS names them.
typedef struct {
    int32_t key_bits, attempts, kept, check, ending, debit, health, credit, released, unreleased;
} block_record;

// Returns how many samples were made, or an error. `tags` has each probe's context and time.
int64_t run_frontend(int16_t *samples, int16_t *held, const uint8_t *profile, size_t size, const int16_t *readings,
                     const uint32_t *tags, size_t probes, uint8_t side) {
    const uint8_t seed[FK_SEED_SIZE] = {side};
    fk_frontend frontend;
    int64_t made = fk_frontend_open(&frontend, profile, size, seed);
    for (; made >= 0 && probes--; readings += frontend.readings, tags += 2) {
        const int count = fk_frontend_probe(samples + made, held + made, &frontend, readings, tags[0], tags[1]);
        made = count < 0 ? count : made + count;
    }
    return made;
}

// For each block: its debit, and its stale share.
void assess_blocks(int32_t *results, const fk_table *table, const int16_t *samples, const int16_t *held,
                   size_t blocks) {
    fk_monitor monitor = {0};
    fk_estimate estimate;
    for (size_t at = 0; at < blocks * table->length; at += table->length) {
        fk_assess(&estimate, &monitor, table, samples + at, held ? held + at : NULL, 0);
        *results++ = estimate.debit;
        *results++ = estimate.stale;
    }
}

// Called before Alice hears that Bob has kept the block, since she may then go on to the next.
static void note_kept(block_record *record, const fk_party *sides) {
    const fk_party *alice = sides, *bob = sides + 1;
    record->kept = 1;
    record->key_bits = fk_key_bits(&alice->table, alice->rung);
    record->check = (int32_t)fk_check_bits(&alice->table, alice->cold);
    record->ending = (int32_t)fk_end_bits(FK_INCREMENTAL, 0, alice->cold, alice->attempts);
    record->debit = fk_max(fk_block_debit(alice, alice->rung), fk_block_debit(bob, bob->rung));
}

static int32_t lower_balance(const fk_party *sides) {
    return fk_min((int32_t)sides[0].report.secret_bits, (int32_t)sides[1].report.secret_bits);
}

// Two real parties agree chained keys until the blocks run out. `samples` and `held` have Alice's blocks, then Bob's.
// Returns the balance of the last exchange, which ran out, or an error.
int32_t run_link(block_record *records, const fk_table *table, int16_t *samples, const int16_t *held, size_t blocks,
                 uint16_t eve_correlation, uint8_t key_size, uint8_t max_blocks) {
    static const uint8_t nonce[FK_NONCE_SIZE];
    uint8_t message[FK_MAX_MESSAGE_SIZE];
    fk_options options = {.mode = FK_INCREMENTAL, .passive_only = 1, .chained = 1};
    fk_party *const sides = calloc(2, sizeof *sides);
    size_t fed[2] = {0, 0};
    int32_t result = sides ? 0 : FK_E_TOO_LARGE, earned[2] = {0, 0};
    options.eve_correlation = eve_correlation, options.key_size = key_size, options.max_blocks = max_blocks;
    for (; !result && options.role < 2; options.role++) result = fk_init(sides + options.role, table, &options);
    for (unsigned turn = 0; !result; turn ^= 1) {
        fk_party *const party = sides + turn, *const peer = sides + (turn ^ 1);
        if (fk_next(party) != FK_FEED && fk_next(party) != FK_SEND) {
            if (fk_next(sides) == FK_DONE) records[fed[0] - 1].released = lower_balance(sides);
            else if (fed[0]) records[fed[0] - 1].unreleased = lower_balance(sides);
            fk_start(sides, nonce), fk_start(sides + 1, nonce);
            turn = 1;
            continue;
        }
        if (fk_next(party) == FK_FEED) {
            if (fed[turn] == blocks) break;
            const size_t at = (turn * blocks + fed[turn]) * table->length;
            earned[turn] = party->earned;
            if ((result = fk_feed(party, samples + at, held ? held + at : NULL))) break;
            records[fed[turn]].health |= party->estimate.debit < 0;
            records[fed[turn]].debit = fk_max(records[fed[turn]].debit, party->estimate.debit);
            fed[turn]++;
        }
        const uint16_t kept = sides[1].report.kept;
        const int size = fk_send(message, party), keeps = sides[1].report.kept > kept;
        if (keeps && !fk_equal(sides[0].labels, sides[1].labels, table->length)) {
            // Wrong labels passed the check, and the confirmation would void all that the exchange has gathered.
            records[fed[0] - 1].unreleased = (int32_t)sides[0].report.secret_bits;
            fk_start(sides, nonce), fk_start(sides + 1, nonce);
            continue;
        }
        if (keeps) note_kept(records + fed[0] - 1, sides);
        result = fk_receive(peer, message, (size_t)size);
        if (!turn && (message[0] == BLOCK_MESSAGE || message[0] == MORE_MESSAGE)) records[fed[0] - 1].attempts++;
        if (keeps) records[fed[0] - 1].credit = fk_min(sides[0].earned - earned[0], sides[1].earned - earned[1]);
    }
    if (!result) result = lower_balance(sides);
    free(sides);
    return result;
}
