#include "fk_search.h"

#include "fk_internal.h"

#define CALLING_ADDRESS 0x6b64a5c9u // of group 0; any word with a fair mix of bits would do
#define LEAST_LISTENING_US 10000    // and up to 255 steps more, so that two boards do not keep calling at once
#define LISTENING_STEP_US 100u
#define ANSWER_AFTER_US 2200 // from a call to its answer: time for a Cortex-M0 to check one tag and make another
#define ANSWER_WINDOW_US 600
#define LINK_AFTER_US 6000 // from the answer to slot 0
#define AWAIT_US 5000000

// A still room can hold one channel in a deep fade for good, so calls go out on three that lie far apart.
static const uint8_t calling_channels[] = {6, 45, 80};
#define CALLING_CHANNELS sizeof calling_channels

// HMAC-SHA-256(key, purpose | bytes). The exchange's HMACs under the same key begin with other bytes.
static void derive(uint8_t digest[32], const uint8_t *key, size_t key_size, const uint8_t *bytes, size_t size) {
    static const uint8_t purpose = 0xfd;
    fk_sha256 hash;
    fk_hmac_key padded;
    fk_hmac_key_init(&padded, &hash, key, key_size);
    fk_hmac_init(&hash, &padded);
    fk_sha256_update(&hash, &purpose, 1);
    fk_sha256_update(&hash, bytes, size);
    fk_hmac_final(digest, &hash, &padded);
    fk_wipe(&padded, sizeof padded);
    fk_wipe(&hash, sizeof hash);
}

void fk_search_init(fk_search *search, uint32_t identity, uint32_t group, const uint8_t *psk, size_t psk_size,
                    const uint8_t *terms, size_t terms_size) {
    uint8_t digest[32];
    fk_wipe(search, sizeof *search);
    derive(digest, psk, psk_size, terms, terms_size);
    fk_copy(search->key, digest, sizeof search->key);
    fk_wipe(digest, sizeof digest);
    search->address = CALLING_ADDRESS ^ group;
    search->identity = identity;
}

void fk_search_await(fk_search *search, uint32_t peer) {
    search->awaiting = 1;
    search->awaited = peer;
    search->awaited_until = fk_radio_now() + AWAIT_US;
}

// Both sides make the same key from the call and the answer. The lower identity is Alice, so that two boards take the
// same roles each time that they meet. Between equals it is the caller.
static void meet(fk_meeting *meeting, const fk_search *search, const fk_packet *call, const fk_packet *answer,
                 int called) {
    struct {
        uint8_t identities[2][4], nonces[2][FK_NONCE_SIZE];
    } both;
    struct {
        uint8_t key[FK_PACKET_KEY_SIZE], address[4], chance, unused[11];
    } derived;
    fk_store32(both.identities[0], call->identity);
    fk_store32(both.identities[1], answer->identity);
    fk_copy(both.nonces[0], call->nonce, FK_NONCE_SIZE);
    fk_copy(both.nonces[1], answer->nonce, FK_NONCE_SIZE);
    derive((uint8_t *)&derived, search->key, sizeof search->key, (const uint8_t *)&both, sizeof both);
    fk_copy(meeting->key, derived.key, sizeof derived.key);
    // Radios match addresses with long runs of equal bits poorly, so each byte gets a 0 and a 1.
    meeting->address = (fk_load32(derived.address) & ~0x10101010u) | 0x08080808u;
    meeting->chance = derived.chance;
    meeting->peer = called ? answer->identity : call->identity;
    meeting->role = (call->identity <= answer->identity) == called ? FK_ALICE : FK_BOB;
    fk_wipe(&derived, sizeof derived);
}

// Waits for a genuine packet of one type from a board that we would meet. Returns 0 at the deadline.
static int hear(fk_packet *packet, fk_radio_packet *sealed, fk_reception *reception, fk_search *search, unsigned type,
                uint32_t deadline) {
    while (fk_is_before(fk_radio_now(), deadline)) {
        if (!fk_radio_receive(sealed, reception, deadline)) continue;
        const int error = fk_packet_open(packet, sealed, search->key);
        search->strangers += error == FK_E_FORGED;
        if (!error && packet->type == type && (!search->awaiting || packet->identity == search->awaited)) return 1;
    }
    return 0;
}

int fk_search_once(fk_meeting *meeting, fk_search *search, const uint8_t random[FK_SEARCH_RANDOM_SIZE]) {
    fk_radio_packet incoming, outgoing;
    fk_reception reception;
    fk_packet theirs, ours = {.identity = search->identity, .nonce = random};
    const uint32_t now = fk_radio_now(), listening_us = LEAST_LISTENING_US + LISTENING_STEP_US * random[FK_NONCE_SIZE];
    if (!fk_is_before(now, search->awaited_until)) search->awaiting = 0;

    fk_radio_tune(calling_channels[random[FK_NONCE_SIZE + 1] % CALLING_CHANNELS], search->address);
    if (hear(&theirs, &incoming, &reception, search, FK_CALL, now + listening_us)) {
        ours.type = FK_ANSWER;
        ours.caller_nonce = theirs.nonce;
        fk_packet_seal(&outgoing, &ours, search->key);
        fk_radio_sleep_until(reception.sent_at + ANSWER_AFTER_US);
        meeting->begins = fk_radio_now() + LINK_AFTER_US;
        fk_radio_send(&outgoing);
        meet(meeting, search, &theirs, &ours, 0);
        return 1;
    }

    ours.type = FK_CALL;
    fk_packet_seal(&outgoing, &ours, search->key);
    for (unsigned i = 0; i < CALLING_CHANNELS; i++) {
        fk_radio_tune(calling_channels[i], search->address);
        const uint32_t deadline = fk_radio_now() + ANSWER_AFTER_US + ANSWER_WINDOW_US;
        fk_radio_send(&outgoing);
        if (hear(&theirs, &incoming, &reception, search, FK_ANSWER, deadline) &&
            fk_equal(theirs.caller_nonce, ours.nonce, FK_NONCE_SIZE)) {
            meeting->begins = reception.sent_at + LINK_AFTER_US;
            meet(meeting, search, &ours, &theirs, 1);
            return 1;
        }
    }
    return 0;
}
