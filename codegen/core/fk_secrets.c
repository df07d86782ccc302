// The key schedule. One HKDF-Extract, salted with the pre-shared key, absorbs every message and every kept block.
#include "fk_internal.h"

// Voids all that the exchange has gathered, and its balance with it.
void fk_restart_secret(fk_party *party) {
    fk_hmac_init(&party->extract, &party->psk);
    fk_wipe(party->derived, sizeof party->derived);
    party->earned = 0;
    party->paid_bits = party->options.paid_bits;
    party->report.secret_bits = party->report.kept = 0;
}

// Expands the secret into both sides' tag keys and the key, which fill two digests. HKDF's info is the end of the
// hello: the eavesdropper's correlation, the table's checksum and both nonces.
// A chained key also takes in the chain's secret, and leaves the next one.
void fk_derive(fk_party *party) {
    uint8_t expanded[2 * FK_TAG_SIZE + FK_MAX_KEY_SIZE + FK_CHAIN_SIZE];
    if (party->linked) fk_sha256_update(&party->extract, party->memory.link.secret, FK_CHAIN_SIZE);
    fk_hmac_final(expanded, &party->extract, &party->psk);
    fk_hkdf_expand(expanded, 2u + party->linked, &party->extract, expanded, party->hello + FK_HELLO_EVE,
                   sizeof party->hello - FK_HELLO_EVE);
    fk_copy(party->derived, expanded, sizeof party->derived);
    if (party->linked) fk_prepare_link(party, expanded + sizeof party->derived);
    fk_wipe(expanded, sizeof expanded);
}

// Proves to the peer that we hold the secret. The side's tag key already depends on the whole secret and transcript.
// The input has a fixed size and half the digest is withheld, so one block of SHA-256 serves as the MAC.
void fk_confirmation_tag(uint8_t tag[32], fk_party *party, unsigned role) {
    fk_sha256_init(&party->extract);
    fk_sha256_update(&party->extract, party->derived + FK_TAG_SIZE * role, FK_TAG_SIZE);
    fk_sha256_update(&party->extract, party->hello, sizeof party->hello);
    fk_sha256_final(tag, &party->extract);
}

// Each tag covers the one before, and so both nonces and the order of all messages. The Extract's input never
// begins with 0xff, which keeps these HMACs apart from the Extract under the same key.
void fk_message_tag(uint8_t tag[32], const fk_party *party, const uint8_t *message, size_t size) {
    static const uint8_t domain = 0xff;
    fk_sha256 hash;
    fk_hmac_init(&hash, &party->psk);
    fk_sha256_update(&hash, &domain, 1);
    fk_sha256_update(&hash, party->last_tag, FK_TAG_SIZE);
    fk_sha256_update(&hash, message, size);
    fk_hmac_final(tag, &hash, &party->psk);
}

// Wipes all secrets of the exchange but its key. Also overwrites the stack that SHA-256 used.
void fk_wipe_exchange(fk_party *party) {
    uint32_t stack[128]; // covers its 64 words of schedule, its 40 of working variables, and the frames between
    fk_wipe(stack, sizeof stack);
    const size_t from = offsetof(fk_party, extract), to = offsetof(fk_party, derived) + 2 * FK_TAG_SIZE;
    fk_wipe((uint8_t *)party + from, to - from);
#if FK_DECODER
    if (party->options.role == FK_BOB) fk_wipe(&party->decoder, sizeof party->decoder);
#endif
}
