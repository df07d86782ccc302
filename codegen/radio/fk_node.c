// Searching, then probing until the link is lost, then searching again.
#include "fk_node.h"

#include "fk_internal.h"

#define LINK_VERSION 1
#define IDLE_US 10000
#define DECODE_US 100 // for each sample and path: twice what a 16 MHz Cortex-M0 needs

// The state moves on with each draw, so RAM that is read later does not give earlier draws away.
void fk_node_random(uint8_t *bytes, size_t size, fk_node *node) {
    uint8_t digest[32];
    fk_sha256 hash;
    for (uint8_t use = 0; use < 2; use++) {
        fk_sha256_init(&hash);
        fk_sha256_update(&hash, node->pool, sizeof node->pool);
        fk_sha256_update(&hash, &use, 1);
        fk_sha256_final(use ? node->pool : digest, &hash);
    }
    fk_copy(bytes, digest, size);
    fk_wipe(digest, sizeof digest);
    fk_wipe(&hash, sizeof hash);
}

static void set_up_search(fk_node *node) {
    const fk_node_settings *settings = &node->settings;
    struct {
        uint8_t version, group, only_probes, key_size, eve_correlation[2], table[4], profile[4];
    } terms = {LINK_VERSION, settings->group, settings->only_probes, settings->key_size, {0}, {0}, {0}};
    fk_store16(terms.eve_correlation, settings->eve_correlation);
    fk_store32(terms.table, settings->table->id);
    fk_copy(terms.profile, settings->profile + settings->profile_size - 4, 4); // its checksum
    fk_search_init(&node->search, settings->identity, settings->group, settings->psk, settings->psk_size,
                   (const uint8_t *)&terms, sizeof terms);
}

int fk_node_init(fk_node *node, const fk_node_settings *settings, fk_party *party, fk_frontend *frontend,
                 const uint8_t seed[32]) {
    fk_wipe(node, sizeof *node);
    fk_copy(&node->settings, settings, sizeof *settings);
    fk_copy(node->pool, seed, sizeof node->pool);
    node->party = party;
    node->frontend = frontend;
    node->status.block_length = settings->table->length;
    const int error = fk_keying_begin(node, FK_ALICE); // a trial, so that wrong settings show now
    if (!error) set_up_search(node);
    node->usable = !error;
    node->status.error = error;
    return error;
}

static void search(fk_node *node) {
    const fk_table *table = node->settings.table;
    uint8_t random[FK_SEARCH_RANDOM_SIZE];
    fk_meeting meeting;
    fk_node_random(random, sizeof random, node);
    node->in_link = (uint8_t)fk_search_once(&meeting, &node->search, random);
    node->status.strangers = node->search.strangers;
    if (node->in_link) fk_link_open(&node->link, &meeting, DECODE_US * (uint32_t)table->length * table->list);
    fk_wipe(&meeting, sizeof meeting);
}

// Only now is anything of the last link given up, so a replayed call costs no more than a moment.
static int greet_peer(fk_node *node) {
    const fk_meeting *meeting = &node->link.meeting;
    fk_node_status *status = &node->status;
    const int error = fk_keying_begin(node, meeting->role);
    status->linked = 1;
    status->peer = meeting->peer;
    status->address = meeting->address;
    fk_node_notice(FK_LINKED, status, NULL);
    return !error;
}

static void leave_link(fk_node *node) {
    fk_wipe(&node->link, sizeof node->link);
    node->in_link = 0;
    if (!node->status.linked) return;
    fk_keying_end(node);
    node->status.linked = node->status.fingerprint = 0;
    fk_search_await(&node->search, node->status.peer);
    fk_node_notice(FK_UNLINKED, &node->status, NULL);
}

// Returns 0 once the link is of no more use.
static int run_link(fk_node *node) {
    fk_radio_link *link = &node->link;
    fk_probe probe;
    if (!fk_link_run_slot(link)) return 0;
    if (!link->confirmed) return 1;
    if (!node->status.linked && !greet_peer(node)) return 0;
    node->status.too_weak = link->too_weak;
    node->status.too_strong = link->too_strong;
    // One probe fits in the rest of a slot. All of them are taken only if a block is about to be needed.
    while (fk_link_take_probe(&probe, link)) {
        fk_node_notice(FK_PROBED, &node->status, &probe);
        if (!node->settings.only_probes) fk_keying_add(node, &probe);
        if (!fk_keying_needs_all(node)) break;
    }
    fk_wipe(&probe, sizeof probe);
    if (!node->settings.only_probes) return fk_keying_advance(node);
    link->room = FK_ROUND_SLOTS;
    return 1;
}

void fk_node_run(fk_node *node) {
    if (!node->usable) fk_radio_sleep_until(fk_radio_now() + IDLE_US);
    else if (!node->in_link) search(node);
    else if (!run_link(node)) leave_link(node);
}
