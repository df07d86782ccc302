// Requests that read and replace the table and the profile.
#include "fk_internal.h"
#include "fk_server.h"

static int check_file(fk_server *server, unsigned kind, const fk_slot *slot) {
    fk_table table;
    if (kind == FK_TABLE_KIND) return fk_table_open(&table, slot->bytes, slot->size);
#if FK_CONDITIONING
    return fk_frontend_open(&server->frontend, slot->bytes, slot->size, slot->bytes); // any seed: it is not used
#else
    (void)server;
    return FK_E_OPTIONS;
#endif
}

// The newest committed slot that this build can use; for the table, failing that, the one in the image.
void fk_find_stored(fk_server *server) {
    fk_wipe(server->active, sizeof server->active);
    server->active[FK_TABLE_KIND].bytes = fk_builtin_table;
    server->active[FK_TABLE_KIND].size = fk_builtin_table_size;
    for (unsigned i = 0; i < 4; i++) { // both slots of both kinds
        fk_slot slot, *active = &server->active[i >> 1];
        fk_store_inspect(&slot, server->port, i >> 1, i & 1);
        if (slot.generation > active->generation && !check_file(server, i >> 1, &slot))
            fk_copy(active, &slot, sizeof slot);
    }
    fk_slot *table = &server->active[FK_TABLE_KIND];
    if (fk_table_open(&server->table, table->bytes, table->size)) table->size = 0;
}

// In production a tag must follow. The challenge is new for each session and each update, so none can be replayed.
static int authorized(const fk_server *server, const uint8_t *subject, size_t subject_size, const uint8_t *tag,
                      size_t size) {
#if FK_PRODUCTION
    static const uint8_t domain = 0xfe; // keeps these tags apart from those of messages, whose input begins with 0xff
    uint8_t expected[FK_DIGEST_SIZE];
    fk_sha256 hash;
    fk_hmac_key key;
    fk_hmac_key_init(&key, &hash, fk_builtin_psk, fk_builtin_psk_size);
    fk_hmac_init(&hash, &key);
    fk_sha256_update(&hash, &domain, 1);
    fk_sha256_update(&hash, server->challenge, sizeof server->challenge);
    fk_sha256_update(&hash, subject, subject_size);
    fk_hmac_final(expected, &hash, &key);
    const int genuine = size == FK_TAG_SIZE && fk_equal(expected, tag, FK_TAG_SIZE);
    fk_wipe(expected, sizeof expected);
    return genuine;
#else
    (void)server, (void)subject, (void)subject_size, (void)tag, (void)size;
    return 1;
#endif
}

int fk_serve_read(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    if (payload[FK_READ_KIND] > FK_PROFILE_KIND) return FK_E_COMMAND;
    const fk_slot *slot = &server->active[payload[FK_READ_KIND]];
    const uint32_t at = fk_load16(payload + FK_READ_OFFSET);
    if (at >= slot->size) return FK_E_MISSING;
    size = (size_t)fk_min((int32_t)(slot->size - at), FK_MAX_PAYLOAD);
    fk_copy(answer, slot->bytes + at, size);
    return (int)size;
}

int fk_serve_begin(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const unsigned kind = payload[FK_BEGIN_KIND];
    const uint32_t file_size = fk_load16(payload + FK_BEGIN_SIZE);
    if (kind > FK_PROFILE_KIND || !file_size) return FK_E_COMMAND;
    if (!authorized(server, payload, FK_BEGIN_TAG, payload + FK_BEGIN_TAG, size - FK_BEGIN_TAG)) return FK_E_LOCKED;
    if (file_size > FK_SLOT_CAPACITY || payload[FK_BEGIN_STAGES] > FK_MAX_STAGES ||
        1 << payload[FK_BEGIN_STAGES] > FK_MAX_LENGTH || (FK_DECODER && payload[FK_BEGIN_LIST] > FK_MAX_LIST)) {
        return FK_E_TOO_LARGE;
    }
    const fk_slot *active = &server->active[kind];
    // The update goes into the second slot if the active file is in the first, and otherwise into the first.
    fk_store_inspect(&server->update, server->port, kind,
                     active->generation && active->offset == 2 * kind * FK_SLOT_SIZE);
    server->update.generation = active->generation + 1;
    server->update.size = file_size;
    server->update_kind = (uint8_t)kind;
    server->written = 0;
    fk_store_erase(server->port, &server->update);
    fk_port_random(server->port, server->challenge, sizeof server->challenge);
    fk_copy(answer, server->challenge, sizeof server->challenge);
    return sizeof server->challenge;
}

int fk_serve_write(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    const uint32_t at = fk_load16(payload + FK_PART_OFFSET);
    (void)answer;
    if (at != server->written || at & 3 || at + size - FK_PART_BYTES > server->update.size) return FK_E_STATE;
    server->written += (uint32_t)size - FK_PART_BYTES;
    return fk_store_write(server->port, &server->update, at, payload + FK_PART_BYTES, size - FK_PART_BYTES)
               ? 0
               : FK_E_STORAGE;
}

int fk_serve_commit(uint8_t *answer, fk_server *server, const uint8_t *payload, size_t size) {
    fk_slot *update = &server->update;
    (void)answer;
    if (!update->size || server->written != update->size) return FK_E_STATE;
    if (!authorized(server, update->bytes, update->size, payload, size)) return FK_E_LOCKED;
    server->measuring = 0; // checking a profile takes the front end over
    int error = check_file(server, server->update_kind, update);
    if (!error && !fk_store_commit(server->port, update)) error = FK_E_STORAGE;
    update->size = 0;
    if (!error) fk_find_stored(server);
    fk_forget_exchange(server);
    return error;
}
