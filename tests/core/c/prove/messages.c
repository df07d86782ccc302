// Any message, to a party that waits for one, in any state within the bounds that `any_party` gives.
// How far a message is read depends on the table's ranks, so this is for one table: a small one, in fk_data.c.
// TURN is set from outside, to share out the work.
#include "prove.h"

// What Alice does next, and the key schedule, take nothing from a message but its type. They are left out.
/*@ assigns \result \from rung;
    ensures \result < table->rung_count || \result == FK_NEVER; */
unsigned fk_lower_rung(const fk_table *table, unsigned ideal_source, const fk_tracker *tracker, unsigned rung,
                       int32_t cost, unsigned attempts);
//@ assigns *tracker \from rung;
void fk_track_success(fk_tracker *tracker, const fk_table *table, unsigned ideal_source, unsigned rung,
                      unsigned attempts);
//@ assigns party->extract, party->derived[..], party->memory.next \from party->extract;
void fk_derive(fk_party *party);
/*@ assigns *hash, tag[0 .. 31] \from *hash;
    ensures \initialized(tag + (0 .. 31)); */
void fk_hmac_final(uint8_t tag[32], fk_sha256 *hash, const fk_hmac_key *key);

#include "fk_chain.c"
#include "fk_data.c"
#include "fk_encoder.c"
#include "fk_exchange.c"
#include "fk_ladder.c"
#include "fk_ledger.c"
#include "fk_secrets.c"
#include "fk_sha256.c"
#include "fk_table.c"

#define MOST 50 // more than that table's longest message
static fk_table table;
static fk_party waiting;

// `turn` is how many messages have gone by; 2 stands for any more.
static void any_party(fk_party *party, int turn, int has_psk) {
    HAVOC(*party);
    party->table = table;
    party->action = FK_RECEIVE;
    party->messages = turn < 2 ? turn : ANY(2, 1 << 20);
    party->options.psk_size = has_psk ? FK_MIN_PSK_SIZE : 0;
    party->options.role = turn < 2 ? 1 - turn : ANY(FK_ALICE, FK_BOB);
    party->options.mode = ANY(0, 1), party->options.ideal_source = ANY(0, 1);
    party->options.key_size = ANY(16, FK_MAX_KEY_SIZE), party->options.eve_correlation = 100 * ANY(0, 1);
    party->last_sent = ANY(0, MISMATCH), party->cold = ANY(0, 1), party->linked = ANY(0, 1);
    party->attempts = ANY(0, 21);
    party->earned = ANY(-(1 << 24), 1 << 24), party->paid_bits = ANY(0, UINT16_MAX);
    party->report.secret_bits = ANY(0, 1 << 24), party->report.kept = ANY(0, 255);
    party->estimate.debit = ANY(FK_E_HEALTH, 1 << 20), party->estimate.stale = ANY(0, 256);
    party->estimate.ceiling = ANY(0, 1 << 20), party->estimate.paid_bits = ANY(0, UINT16_MAX);
}

static void receive(size_t size, int chained, int type, int own_rung, int first_of_body) {
    INPUT(message, MOST, size);
    fk_party party = waiting;
    party.options.chained = chained, party.rung = own_rung;
    const size_t head = head_size(&party, type);
    if (size) message[0] = type;
    if (size > head) message[head] = first_of_body;
    if (!fk_receive(&party, message, size)) Frama_C_show_each_accepted();
}

// Only BLOCK and MORE have a size that depends on their content: on the rung in their first byte.
static void try_type(size_t size, int chained, int type) {
    const int rungs = table.rung_count, plain_type = type & ~LINKED, any_rung = ANY(0, rungs - 1);
    const int cases = plain_type == BLOCK ? rungs : plain_type == MORE ? rungs * rungs : 0;
    receive(size, chained, type, any_rung, ANY(cases ? rungs : 0, 255));
    //@ loop unroll 300;
    for (int i = 0; i < cases; i++) receive(size, chained, type, plain_type == MORE ? i / rungs : any_rung, i % rungs);
}

// The flag LINKED means something only in Bob's first message, to an Alice who chains her keys.
static void try_types(size_t size) {
    //@ loop unroll 300;
    for (int type = 0; type <= STOP; type++) {
        try_type(size, ANY(0, 1), type);
        if (TURN == 1) try_type(size, 1, type | LINKED);
    }
    receive(size, ANY(0, 1), ANY(STOP + 1, LINKED - 1), 0, ANY(0, 255));
    receive(size, TURN == 1 ? 0 : ANY(0, 1), ANY(LINKED, 255), 0, ANY(0, 255));
    if (TURN == 1) receive(size, 1, ANY(LINKED + STOP + 1, 255), 0, ANY(0, 255));
}

static void try_sizes(int has_psk) {
    any_party(&waiting, TURN, has_psk);
    //@ loop unroll 300;
    for (size_t size = 0; size <= MOST; size++) try_types(size);
}

void main(void) {
    // Eva takes the checksum on trust, so it also sees the table refused. That way is cut off.
    const int error = fk_table_open(&table, fk_table_data, sizeof fk_table_data);
    //@ admit error == 0;
    try_sizes(0);
    try_sizes(1);
}
