#include "fk_packet.h"

#include "fk_internal.h"

// Where the fields lie, after the type.
enum { IDENTITY_AT = 1, NONCE_AT = 5, CALL_SIZE = NONCE_AT + FK_NONCE_SIZE, ANSWER_SIZE = CALL_SIZE + FK_NONCE_SIZE };
enum { FLAGS_AT = 1, SLOT_AT = 2, ROUND_AT = 6, READINGS_AT = 10 };

int fk_packet_parse(fk_packet *packet, const uint8_t *bytes, size_t size) {
    *packet = (fk_packet){0};
    if (size <= FK_PACKET_TAG_SIZE || size > FK_MAX_PACKET_SIZE) return FK_E_MESSAGE;
    const size_t body = size - FK_PACKET_TAG_SIZE;
    const unsigned type = bytes[0];
    if ((type == FK_CALL && body == CALL_SIZE) || (type == FK_ANSWER && body == ANSWER_SIZE)) {
        packet->identity = fk_load32(bytes + IDENTITY_AT);
        packet->nonce = bytes + NONCE_AT;
        if (type == FK_ANSWER) packet->caller_nonce = bytes + CALL_SIZE;
    } else if ((type == FK_PROBE || type == FK_REPLY) && body >= FK_PROBE_HEAD_SIZE) {
        packet->flags = bytes[FLAGS_AT];
        packet->slot = fk_load32(bytes + SLOT_AT);
        packet->round = fk_load32(bytes + ROUND_AT);
        packet->readings = fk_load32(bytes + READINGS_AT);
        packet->fragment = bytes + FK_PROBE_HEAD_SIZE;
        packet->fragment_size = body - FK_PROBE_HEAD_SIZE;
    } else {
        return FK_E_MESSAGE;
    }
    packet->type = type;
    return 0;
}

// SHA-256(key | size | body), of which a quarter is sent. With the size in front no input begins another, so this is
// a MAC without HMAC's second hash, for which a Cortex-M0 has no time within a slot.
static void make_tag(uint8_t tag[32], const uint8_t *key, const uint8_t *body, size_t size) {
    const uint8_t size_byte = (uint8_t)size;
    fk_sha256 hash;
    fk_sha256_init(&hash);
    fk_sha256_update(&hash, key, FK_PACKET_KEY_SIZE);
    fk_sha256_update(&hash, &size_byte, 1);
    fk_sha256_update(&hash, body, size);
    fk_sha256_final(tag, &hash);
}

void fk_packet_seal(fk_radio_packet *sealed, const fk_packet *packet, const uint8_t key[FK_PACKET_KEY_SIZE]) {
    uint8_t *bytes = sealed->bytes, tag[32];
    size_t body = packet->type == FK_CALL ? CALL_SIZE : ANSWER_SIZE;
    bytes[0] = (uint8_t)packet->type;
    if (packet->type == FK_CALL || packet->type == FK_ANSWER) {
        fk_store32(bytes + IDENTITY_AT, packet->identity);
        fk_copy(bytes + NONCE_AT, packet->nonce, FK_NONCE_SIZE);
        fk_copy(bytes + CALL_SIZE, packet->caller_nonce, body - CALL_SIZE);
    } else {
        bytes[FLAGS_AT] = (uint8_t)packet->flags;
        fk_store32(bytes + SLOT_AT, packet->slot);
        fk_store32(bytes + ROUND_AT, packet->round);
        fk_store32(bytes + READINGS_AT, packet->readings);
        fk_copy(bytes + FK_PROBE_HEAD_SIZE, packet->fragment, packet->fragment_size);
        body = FK_PROBE_HEAD_SIZE + packet->fragment_size;
    }
    make_tag(tag, key, bytes, body);
    fk_copy(bytes + body, tag, FK_PACKET_TAG_SIZE);
    sealed->size = (uint8_t)(body + FK_PACKET_TAG_SIZE);
}

int fk_packet_open(fk_packet *packet, const fk_radio_packet *sealed, const uint8_t key[FK_PACKET_KEY_SIZE]) {
    uint8_t tag[32];
    if (fk_packet_parse(packet, sealed->bytes, sealed->size)) return FK_E_MESSAGE;
    const size_t body = (size_t)sealed->size - FK_PACKET_TAG_SIZE;
    make_tag(tag, key, sealed->bytes, body);
    return fk_equal(tag, sealed->bytes + body, FK_PACKET_TAG_SIZE) ? 0 : FK_E_FORGED;
}
