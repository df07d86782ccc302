// Chains each key to the one before, and to secrets from elsewhere, so that it is as strong as the best of them.
//
// Bob moves on to the next secret when he confirms a key, and Alice when she hears that. If his message is lost she
// holds both secrets, and his first message of the next exchange shows her which one he has.
#include "fk_internal.h"

#define LEAST_SECRET_SIZE 16

enum purpose { PROOF = 1, MIX };

static void hash_link(uint8_t digest[32], const fk_link *link, uint8_t purpose, const uint8_t *bytes, size_t size) {
    fk_sha256 hash;
    fk_sha256_init(&hash);
    fk_sha256_update(&hash, &purpose, 1);
    fk_sha256_update(&hash, link->secret, FK_CHAIN_SIZE);
    fk_sha256_update(&hash, bytes, size);
    fk_sha256_final(digest, &hash);
    fk_wipe(&hash, sizeof hash);
}

// The hello has both nonces, so a proof is of no use in another exchange.
void fk_chain_proof(uint8_t proof[32], const fk_party *party, const fk_link *link) {
    hash_link(proof, link, PROOF, party->hello, sizeof party->hello);
}

static int proves(const fk_party *party, const fk_link *link, const uint8_t *proof) {
    uint8_t expected[32];
    fk_chain_proof(expected, party, link);
    return fk_equal(expected, proof, FK_PROOF_SIZE);
}

int fk_choose_link(fk_party *party, const uint8_t proof[FK_PROOF_SIZE]) {
    if (party->memory.next.bound && proves(party, &party->memory.next, proof)) fk_advance_chain(party);
    else if (!proves(party, &party->memory.link, proof)) return 0;
    fk_wipe(&party->memory.next, sizeof party->memory.next);
    return 1;
}

// At most half a key is carried, so that every key has at least as much again that is new.
void fk_prepare_link(fk_party *party, const uint8_t secret[FK_CHAIN_SIZE]) {
    const fk_link *link = &party->memory.link;
    fk_link *next = &party->memory.next;
    const int32_t key_bits = 8 * party->options.key_size;
    const int32_t surplus = (int32_t)party->report.secret_bits + party->report.carried_bits - key_bits;
    next->bound = 1;
    next->carried_bits = (uint8_t)fk_clamp(surplus, 0, key_bits / 2);
    next->paid_bits = (uint16_t)fk_max(party->paid_bits, link->paid_bits);
    next->keys = (uint16_t)fk_min(link->keys + 1, UINT16_MAX);
    fk_copy(next->secret, secret, FK_CHAIN_SIZE);
}

void fk_advance_chain(fk_party *party) {
    fk_copy(&party->memory.link, &party->memory.next, sizeof party->memory.link);
    fk_wipe(&party->memory.next, sizeof party->memory.next);
}

// A key that waits to be taken stays.
static void abandon(fk_party *party) {
    if (party->action <= FK_IDLE || party->action == FK_DONE) return;
    fk_wipe_exchange(party);
    fk_wipe(party->derived, sizeof party->derived);
    party->action = FK_IDLE;
}

int fk_add_secret(fk_party *party, const uint8_t *secret, size_t size) {
    fk_memory *memory = &party->memory;
    if (!party->options.chained || size < LEAST_SECRET_SIZE) return FK_E_OPTIONS;
    abandon(party);
    hash_link(memory->link.secret, &memory->link, MIX, secret, size);
    memory->link.bound = 1;
    if (memory->next.bound) hash_link(memory->next.secret, &memory->next, MIX, secret, size);
    return 0;
}

void fk_forget_chain(fk_party *party) {
    abandon(party);
    fk_wipe(&party->memory.link, sizeof party->memory.link);
    fk_wipe(&party->memory.next, sizeof party->memory.next);
}
