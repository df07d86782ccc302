// The main loop of a radio image. The node uses the party and the front end of the serial server, for want of RAM for
// two of each, and the server answers between slots.
#include "fk_board.h"
#include "fk_cortex_m.h"
#include "fk_internal.h"
#include "fk_radio_board.h"
#include "fk_radio_settings.h"
#include "fk_recorder.h"
#include "fk_server.h"

extern uint32_t fk_flash_end[], fk_bss_end[];

static fk_server server;
static fk_node node;

// Tells `fadekey air` what a HEX or UF2 file cannot: the board, where to set its breakpoint, and where
// the table and the profile lie.
__attribute__((section(".label"), used)) static const struct {
    char magic[8], board[16];
    uint32_t production, authenticated, eve_correlation;
    void (*notice)(unsigned, const fk_node_status *, const void *);
    const uint32_t *flash_end, *static_ram_end;
    const uint8_t *table, *profile;
    const uint16_t *table_size;
    uint32_t profile_size;
} label = {
    .magic = "FKRADIO1",
    .board = FK_BOARD_NAME,
    .production = FK_PRODUCTION,
    .authenticated = FK_RADIO_PSK_SIZE != 0,
    .eve_correlation = FK_RADIO_EVE_CORRELATION,
    .notice = fk_node_notice,
    .flash_end = fk_flash_end,
    .static_ram_end = fk_bss_end,
    .table = fk_builtin_table,
    .profile = radio_profile,
    .table_size = &fk_builtin_table_size,
    .profile_size = sizeof radio_profile,
};

const fk_node_status *fk_radio_status(void) { return &node.status; }

// Until the application brings its own hooks, keys are dropped and a broken chain starts anew.
__attribute__((weak)) int fk_port_chain_broken(void) { return 1; }
__attribute__((weak)) void fk_port_use_key(const uint8_t *key, size_t size) { (void)key, (void)size; }

int fk_node_may_unchain(void) { return fk_port_chain_broken(); }

__attribute__((noinline)) void fk_node_notice(unsigned event, const fk_node_status *status, const void *detail) {
    fk_leds_show(event, status);
    if (event == FK_KEYED) fk_port_use_key(detail, status->key_size);
    if (!FK_PRODUCTION && event == FK_PROBED && node.settings.only_probes) fk_recorder_add(status, detail);
}

static int is_recording(void) { return !FK_PRODUCTION && fk_recorder_is_on(); }

// With the table and the profile in flash, if there are any.
static void start_node(void) {
    const fk_slot *profile = &server.active[FK_PROFILE_KIND];
    fk_node_settings settings = {
        .table = &server.table,
        .profile = radio_profile,
        .profile_size = sizeof radio_profile,
        .psk = radio_psk,
        .psk_size = FK_RADIO_PSK_SIZE,
        .eve_correlation = FK_RADIO_EVE_CORRELATION,
        .key_size = FK_RADIO_KEY_SIZE,
        .group = FK_RADIO_GROUP,
        .only_probes = (uint8_t)is_recording(),
        .identity = fk_board_identity(),
    };
    uint8_t seed[32];
    if (profile->size && !settings.only_probes) {
        settings.profile = profile->bytes;
        settings.profile_size = (uint16_t)profile->size;
    }
    fk_port_random(NULL, seed, sizeof seed);
    const int error = fk_node_init(&node, &settings, &server.party, &server.frontend, seed);
    fk_wipe(seed, sizeof seed);
    fk_leds_show(error ? FK_FAILED : FK_UNLINKED, &node.status);
    server.ready = 1; // a request that uses the party clears this
}

int fk_serve_radio(uint8_t *answer, unsigned command, const uint8_t *payload, size_t size) {
    if (command != FK_RECORD || size != 1) return FK_E_ON_AIR;
    return FK_PRODUCTION ? FK_E_LOCKED : fk_recorder_serve(answer, &node.status, payload[0]);
}

int fk_radio_takes_update(void) {
    const fk_slot *file = &server.update;
    fk_table table;
    if (!file->size) return 1; // the server has its own answer to that, and to a damaged table
    if (server.update_kind == FK_PROFILE_KIND) return fk_node_takes_profile(file->bytes, file->size);
    return fk_table_open(&table, file->bytes, file->size) || table.length >= FK_LEAST_MEASURED_LENGTH;
}

void fk_main(void) {
    fk_port_init();
    fk_radio_init(FK_RADIO_TX_DBM);
    fk_server_init(&server, NULL);
    fk_serial_init();
    fk_leds_init();
    for (;;) {
        for (int byte; !fk_serial_is_busy() && (byte = fk_serial_take()) >= 0;) {
            fk_serial_send(server.reply.bytes, fk_server_take(&server, (uint8_t)byte));
        }
        if (!server.ready || node.settings.only_probes != is_recording()) start_node();
        fk_node_run(&node);
    }
}
