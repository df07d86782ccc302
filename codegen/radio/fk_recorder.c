#include "fk_recorder.h"

#include "fk_frame.h"
#include "fk_internal.h"

#define ROWS 128 // a third of a second
#define HOST_PATIENCE_US 3000000

typedef struct {
    uint8_t slot[4], channel, dbm;
} row;

typedef struct {
    uint8_t now[4], address[4], slot_us[2];
    uint8_t linked, role, error;
    uint8_t too_weak[2], too_strong[2], strangers;
} heading;

static struct {
    uint8_t on, first, count;
    uint32_t asked_at, address, slot_us; // the rows all belong to one link
    row rows[ROWS];
} recorder;

int fk_recorder_is_on(void) {
    if (recorder.on && fk_radio_now() - recorder.asked_at > HOST_PATIENCE_US) fk_wipe(&recorder, sizeof recorder);
    return recorder.on;
}

void fk_recorder_add(const fk_node_status *status, const fk_probe *probe) {
    if (recorder.address != status->address) {
        recorder.address = status->address;
        recorder.slot_us = probe->time_us / probe->slot; // slots count from 1
        recorder.count = 0;
    }
    if (recorder.count == ROWS) return;
    row *added = &recorder.rows[(recorder.first + recorder.count++) % ROWS];
    fk_store32(added->slot, probe->slot);
    added->channel = probe->channel;
    added->dbm = (uint8_t)probe->dbm;
}

int fk_recorder_serve(uint8_t *answer, const fk_node_status *status, int on) {
    heading head = {
        .linked = (uint8_t)status->linked,
        .role = (uint8_t)status->role,
        .error = (uint8_t)-status->error,
        .strangers = status->strangers != 0,
    };
    size_t size = sizeof head;
    recorder.asked_at = fk_radio_now();
    fk_store32(head.now, recorder.asked_at);
    fk_store32(head.address, recorder.address);
    fk_store16(head.slot_us, recorder.slot_us);
    fk_store16(head.too_weak, status->too_weak);
    fk_store16(head.too_strong, status->too_strong);
    fk_copy(answer, &head, sizeof head);
    for (; recorder.count && size + sizeof(row) <= FK_MAX_PAYLOAD; size += sizeof(row), recorder.count--) {
        fk_copy(answer + size, &recorder.rows[recorder.first++ % ROWS], sizeof(row));
    }
    if (!on) fk_wipe(&recorder, sizeof recorder);
    recorder.on = on != 0;
    return (int)size;
}
