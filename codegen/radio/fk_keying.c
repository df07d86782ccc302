// From the link's probes to keys: the front end, a queue of samples, and one exchange after another.
//
// On the link, each of the exchange's messages follows one byte: how many blocks its sender has taken from the queue.
// An exchange can fail after Alice has taken a block and before Bob has, and that byte puts him back in step.
#include "fk_node.h"
#include "fk_profile.h"

#define ANSWER_PATIENCE_US 10000000 // a link that carries probes but no answer for this long is given up
#define PROFILE_EXPONENT 17         // a profile's readings are dBm times 2 to this byte
#define LARGEST_EXPONENT 8

int fk_node_takes_profile(const uint8_t *profile, size_t size) {
    return size == FK_RADIO_PROFILE_SIZE && profile[FK_PROFILE_VERSION] == 2 &&
           profile[FK_PROFILE_KIND_OF_READING] == FK_LEVEL && fk_load16(profile + FK_PROFILE_WIDTH) == 1 &&
           fk_load16(profile + FK_PROFILE_CONTEXTS) >= FK_HOP_CHANNELS && profile[PROFILE_EXPONENT] <= LARGEST_EXPONENT;
}

static int configure_party(fk_node *node, unsigned role) {
    const fk_node_settings *settings = &node->settings;
    const fk_options options = {
        .role = (uint8_t)role,
        .mode = FK_INCREMENTAL,
        .chained = 1,
        .passive_only = !settings->psk_size,
        .psk = settings->psk,
        .psk_size = settings->psk_size,
        .key_size = settings->key_size,
        .eve_correlation = settings->eve_correlation,
    };
    node->status.role = role;
    return fk_configure(node->party, settings->table, &options);
}

static void start_exchange(fk_node *node) {
    uint8_t nonce[FK_NONCE_SIZE];
    fk_node_random(nonce, sizeof nonce, node);
    fk_start(node->party, nonce);
}

// Opens the profile twice: as it is, to check it, and then with the bits that Alice's pace gives away.
static int open_frontend(fk_node *node, const uint8_t seed[FK_SEED_SIZE]) {
    const size_t checksum_at = sizeof node->profile - 4;
    uint8_t *const profile = node->profile, *const unseen_bits = profile + FK_PROFILE_UNSEEN_BITS;
    fk_copy(profile, node->settings.profile, sizeof node->profile);
    const int error = fk_frontend_open(node->frontend, profile, sizeof node->profile, seed);
    if (error) return error;
    // A sample that is the mean of several probes spans as many of her moves.
    const int32_t pace_bits = FK_PACE_BITS * profile[FK_PROFILE_AVERAGE];
    fk_store16(unseen_bits, (uint32_t)fk_min((int32_t)fk_load16(unseen_bits) + pace_bits, UINT16_MAX));
    fk_store32(profile + checksum_at, fk_crc32(profile, checksum_at));
    return fk_frontend_open(node->frontend, profile, sizeof node->profile, seed);
}

int fk_keying_begin(fk_node *node, unsigned role) {
    const fk_node_settings *settings = &node->settings;
    uint8_t seed[FK_SEED_SIZE];
    if (!fk_node_takes_profile(settings->profile, settings->profile_size)) return FK_E_OPTIONS;
    fk_node_random(seed, sizeof seed, node);
    int error = open_frontend(node, seed);
    fk_wipe(seed, sizeof seed);
    if (!error) error = configure_party(node, role);
    node->status.exchange = node->blocks_taken = 0;
    if (!error) start_exchange(node);
    return error;
}

void fk_keying_end(fk_node *node) {
    fk_wipe(node->samples, sizeof node->samples);
    fk_wipe(node->held, sizeof node->held);
    fk_wipe(node->frontend, sizeof *node->frontend);
    fk_wipe(&node->pace, sizeof node->pace);
    node->queued = 0;
    start_exchange(node); // wipes what the last one had gathered
}

void fk_keying_add(fk_node *node, const fk_probe *probe) {
    const int16_t reading = (int16_t)(probe->dbm * (1 << node->settings.profile[PROFILE_EXPONENT]));
    if (node->status.role == FK_ALICE) node->link.pace = (uint8_t)fk_pace_follow(&node->pace, probe);
    if (node->queued > FK_QUEUE_SIZE - FK_MAX_COMPONENTS) return; // only if a forger sends more than Alice would
    const int made = fk_frontend_probe(node->samples + node->queued, node->held + node->queued, node->frontend,
                                       &reading, probe->channel, probe->time_us);
    node->queued = (uint16_t)(node->queued + fk_max(made, 0));
}

static int has_block(const fk_node *node) { return node->queued >= node->settings.table->length; }

static int32_t count_ones(uint32_t mask) {
    int32_t count = 0;
    for (; mask; mask &= mask - 1) count++;
    return count;
}

int fk_keying_needs_all(const fk_node *node) {
    const int32_t missing = node->settings.table->length - node->queued;
    const int wants_block = fk_next(node->party) == FK_FEED || node->link.inbox.size;
    return wants_block && missing > 0 && missing <= count_ones(node->link.ended.mask);
}

static void drop_block(fk_node *node) {
    const unsigned length = node->settings.table->length;
    for (unsigned i = 0; i < node->queued; i++) {
        const int follows = i + length < node->queued;
        node->samples[i] = follows ? node->samples[i + length] : 0;
        node->held[i] = follows ? node->held[i + length] : 0;
    }
    node->queued = (uint16_t)(node->queued - length);
    node->blocks_taken++;
}

static void tell(fk_node *node, unsigned event, const void *detail) {
    fk_report report;
    fk_get_report(&report, node->party);
    node->status.links = report.links;
    node->status.blocks = report.blocks;
    node->status.public_bits = report.public_bits;
    node->status.secret_bits = report.secret_bits;
    fk_node_notice(event, &node->status, detail);
}

// The exchange's key goes no further than here. The application's key and the fingerprint are two blocks of
// HKDF-Expand from it, so the fingerprint tells nothing about the key in use.
static void hand_over_key(fk_node *node) {
    static const uint8_t info[] = "fadekey radio";
    uint8_t derived[2][32] = {{0}};
    fk_sha256 hash;
    node->status.key_size = (uint32_t)fk_take_key(derived[0], node->party);
    fk_hkdf_expand((uint8_t *)derived, 2, &hash, derived[0], info, sizeof info - 1);
    if (!node->status.fingerprint) node->status.fingerprint = fk_load32(derived[1]) | 1u << 31;
    node->status.keys++;
    tell(node, FK_KEYED, derived[0]);
    fk_wipe(derived, sizeof derived);
    fk_wipe(&hash, sizeof hash);
}

static void end_exchange(fk_node *node, int outcome) {
    if (outcome == FK_DONE) {
        hand_over_key(node);
    } else {
        node->status.error = outcome;
        tell(node, FK_FAILED, NULL);
    }
    if (outcome == FK_E_CHAIN && fk_node_may_unchain()) {
        fk_forget_chain(node->party);
        tell(node, FK_UNCHAINED, NULL);
    }
    node->status.exchange++;
    start_exchange(node);
}

// Does all that the party can do without the peer. Returns 0 on an error.
static int work(fk_node *node) {
    fk_mailbox *outbox = &node->link.outbox;
    if (fk_next(node->party) == FK_FEED && has_block(node)) {
        if (fk_feed(node->party, node->samples, node->held)) return 0;
        drop_block(node);
    }
    if (fk_next(node->party) == FK_SEND) {
        const int size = fk_send(outbox->bytes + 1, node->party);
        if (size < 0) return 0;
        outbox->bytes[0] = node->blocks_taken;
        outbox->size = (uint16_t)(1 + size);
        node->waiting_since = fk_radio_now();
        tell(node, FK_SPOKE, NULL);
    }
    const int next = fk_next(node->party);
    if (next == FK_DONE || next < 0) end_exchange(node, next);
    return next != FK_E_EXHAUSTED; // forged packets may have put the two queues out of step, and a new link mends that
}

// Alice may measure as many probes as her queue has room for, less those that are on their way to it.
static void limit_probing(fk_node *node) {
    const int32_t on_the_way = count_ones(node->link.round.mask) + count_ones(node->link.ended.mask);
    const int32_t room = node->settings.table->length + FK_ROUND_SLOTS - node->queued - on_the_way;
    node->link.room = (uint16_t)fk_max(room, 0);
}

int fk_keying_advance(fk_node *node) {
    fk_mailbox *inbox = &node->link.inbox;
    const int is_alice = node->status.role == FK_ALICE, has_message = inbox->size != 0;
    if (!node->link.outbox.size) {
        if (has_message && fk_receive(node->party, inbox->bytes + 1, inbox->size - 1u)) return 0;
        inbox->size = 0;
        if (!work(node)) return 0;
        if (!is_alice && has_message) {
            if (node->blocks_taken != inbox->bytes[0] && has_block(node)) drop_block(node);
            if (node->blocks_taken != inbox->bytes[0] || fk_next(node->party) != FK_RECEIVE) return 0;
        }
    }
    if (!is_alice) return 1;
    limit_probing(node);
    const int waiting = fk_next(node->party) == FK_RECEIVE || node->link.outbox.size;
    return !waiting || fk_radio_now() - node->waiting_since < ANSWER_PATIENCE_US + node->link.patience_us;
}
