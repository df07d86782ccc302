// The exchange, for both sides. They speak in turn, Alice first. docs/exchange.md gives the messages byte by byte.
#include "fk_internal.h"

enum from_alice { BLOCK = 1, MORE, SKIP, CONFIRM_ALICE };
enum from_bob { ACCEPT = 5, ACCEPT_ENOUGH, REJECT, DROP, CONFIRM_BOB, MISMATCH };
enum from_either { STOP = 11 };
enum never_sent { DECODE = STOP + 1 }; // as Bob's `pending`: the decoder has yet to find his answer

// Where each field begins: in a message's head, and in the bodies of BLOCK and MORE, which both begin with the rung.
enum head_field { TYPE_AT = 0, NUMBER_AT = 1, HEAD_SIZE = 2 };
enum body_field { RUNG_AT = 0, MORE_BITS_AT = 1, COLD_AT = 1, CHECK_AT = 2, BLOCK_BITS_AT = 4 };
enum hello_version { UNCHAINED_VERSION = 1, CHAINED_VERSION = 2 };

#define CONFIRMATION_LIMIT 3 // failed confirmations that end an exchange
#define DEFAULT_MAX_BLOCKS 64
#define FULL_EVE_CORRELATION 1000
#define LINKED 0x80 // added to the type of Bob's first message, which then has his proof of the chain

// An Alice with no chain yet speaks version 1, which any Bob understands, and offers version 2 in half of her nonce.
#define OFFER 0x3276b9f4u
#define OFFER_AT (FK_HELLO_NONCE + 4)

static int is_alice(const fk_party *party) { return !FK_DECODER || party->options.role == FK_ALICE; }

static unsigned is_ideal(const fk_party *party) { return !FK_CONDITIONING || party->options.ideal_source; }

// Where the frozen bits begin in the body of a BLOCK or a MORE.
static size_t bits_at(unsigned type) { return type == BLOCK ? BLOCK_BITS_AT : MORE_BITS_AT; }

// Only incremental mode has cold blocks.
static unsigned may_be_cold(const fk_party *party) { return party->options.mode == FK_INCREMENTAL; }

// Whether a rung has more key bits than the costs that both sides know of.
static int can_pay(const fk_party *party, unsigned rung, unsigned cold) {
    return rung < party->table.rung_count && fk_key_bits(&party->table, rung) > fk_block_cost(party, cold);
}

// Whether it still does after this side's own estimate of the block.
static int nets_bits(const fk_party *party, unsigned rung, unsigned cold) {
    return rung < party->table.rung_count &&
           fk_key_bits(&party->table, rung) > fk_block_cost(party, cold) + fk_block_debit(party, rung);
}

static int is_unhealthy(const fk_party *party) { return party->estimate.debit < 0; }

int fk_init(fk_party *party, const fk_table *table, const fk_options *options) {
    fk_wipe(&party->memory, sizeof party->memory);
    return fk_configure(party, table, options);
}

int fk_configure(fk_party *party, const fk_table *table, const fk_options *options) {
    fk_wipe(party, offsetof(fk_party, memory));
    fk_copy(&party->table, table, sizeof *table);
    fk_copy(&party->options, options, sizeof *options);
    fk_options *own = &party->options;
    if (!own->key_size) own->key_size = FK_MIN_KEY_SIZE;
    if (!own->max_blocks) own->max_blocks = DEFAULT_MAX_BLOCKS;
    own->ideal_source = own->ideal_source != 0;
    int error = 0;
    if (own->role > (FK_DECODER ? FK_BOB : FK_ALICE) || own->mode > FK_INCREMENTAL || own->key_size < FK_MIN_KEY_SIZE ||
        own->key_size > FK_MAX_KEY_SIZE || own->eve_correlation >= FULL_EVE_CORRELATION ||
        (!own->ideal_source && (!FK_CONDITIONING || table->length < FK_WINDOW)) ||
        (own->psk_size && (!own->psk || own->psk_size < FK_MIN_PSK_SIZE || own->psk_size > FK_MAX_PSK_SIZE))) {
        error = FK_E_OPTIONS;
    } else if (own->mode == FK_INCREMENTAL && !own->psk_size && !own->passive_only) {
        error = FK_E_NEEDS_PSK;
    } else if (!can_pay(party, is_alice(party) && own->mode == FK_ONE_SHOT ? own->rung : table->rung_count - 1u,
                        may_be_cold(party))) {
        error = FK_E_RUNG;
    }
    if (!error) fk_hmac_key_init(&party->psk, &party->extract, own->psk, own->psk_size);
    party->action = party->unusable = (int8_t)error;
    return error;
}

static void finish(fk_party *party, int outcome) {
    fk_wipe_exchange(party);
    if (outcome != FK_DONE) fk_wipe(party->derived, sizeof party->derived);
    else if (party->linked) fk_advance_chain(party);
    party->action = (int8_t)outcome;
}

static void queue(fk_party *party, unsigned type) {
    party->pending = (uint8_t)type;
    party->action = FK_SEND;
}

static void give_up(fk_party *party, int reason) {
    party->failure = (int8_t)reason;
    queue(party, STOP);
}

static void next_block(fk_party *party) {
    if (is_unhealthy(party)) give_up(party, FK_E_HEALTH);
    else if (party->report.blocks < party->options.max_blocks) party->action = FK_FEED;
    else give_up(party, FK_E_EXHAUSTED);
}

void fk_start(fk_party *party, const uint8_t nonce[FK_NONCE_SIZE]) {
    const fk_options *options = &party->options;
    if (party->unusable) return;
    if (party->action > FK_IDLE) finish(party, FK_IDLE);
    fk_wipe(&party->report, sizeof party->report);
    fk_wipe(party->last_tag, sizeof party->last_tag);
    fk_restart_secret(party);
    party->hello[FK_HELLO_VERSION] = fk_is_bound(party) ? CHAINED_VERSION : UNCHAINED_VERSION;
    party->hello[FK_HELLO_FLAGS] =
        (uint8_t)((options->mode == FK_INCREMENTAL ? FK_HELLO_INCREMENTAL : 0) |
                  (options->ideal_source ? FK_HELLO_IDEAL_SOURCE : 0) | (options->psk_size ? FK_HELLO_PSK : 0));
    party->hello[FK_HELLO_KEY_SIZE] = options->key_size;
    fk_store16(party->hello + FK_HELLO_EVE, options->eve_correlation);
    fk_store32(party->hello + FK_HELLO_TABLE, party->table.id);
    fk_copy(party->hello + (is_alice(party) ? FK_HELLO_NONCE : FK_HELLO_SIZE), nonce, FK_NONCE_SIZE);
    if (options->chained && !fk_is_bound(party)) fk_store32(party->hello + OFFER_AT, OFFER);
    fk_wipe(&party->estimate, sizeof party->estimate);
    party->messages = 0;
    party->restarts = party->last_sent = party->linked = 0;
    party->action = is_alice(party) ? FK_FEED : FK_RECEIVE;
}

int fk_next(const fk_party *party) { return party->action; }

void fk_get_report(fk_report *report, const fk_party *party) { fk_copy(report, &party->report, sizeof *report); }

int fk_take_key(uint8_t key[FK_MAX_KEY_SIZE], fk_party *party) {
    if (party->action != FK_DONE) return FK_E_STATE;
    fk_copy(key, party->derived + 2 * FK_TAG_SIZE, party->options.key_size);
    fk_wipe(party->derived, sizeof party->derived);
    party->action = FK_IDLE;
    return party->options.key_size;
}

static unsigned end_bits(const fk_party *party) {
    return party->attempts ? fk_end_bits(party->options.mode, is_ideal(party), party->cold, party->attempts) : 0;
}

// Moves down the ladder to `rung`, and counts what that publishes.
static void descend(fk_party *party, unsigned rung) {
    party->report.public_bits -= end_bits(party);
    party->rung_before = party->rung;
    party->rung = (uint8_t)rung;
    party->attempts++;
    party->report.public_bits += end_bits(party) + (uint32_t)fk_frozen_bits(&party->table, party->rung_before, rung);
}

static void open_block(fk_party *party, unsigned rung, unsigned cold) {
    party->cold = (uint8_t)cold;
    party->rung = FK_NEVER;
    party->attempts = 0;
    party->report.public_bits += fk_check_bits(&party->table, cold);
    descend(party, rung);
}

// From here on the exchange is chained, and has what the last key left over.
static void take_link(fk_party *party) {
    party->linked = 1;
    party->report.carried_bits = party->memory.link.carried_bits;
    party->report.links = party->memory.link.keys < UINT16_MAX ? party->memory.link.keys + 1u : UINT16_MAX;
}

static void keep_block(fk_party *party) {
    fk_sha256_update(&party->extract, party->labels, party->table.length);
    fk_credit_block(party);
}

// Someone passed a check by chance, or a message was altered. All that was gathered is void.
static void confirmation_failed(fk_party *party) {
    fk_restart_secret(party);
    if (!is_alice(party)) fk_wipe(&party->memory.next, sizeof party->memory.next);
    if (++party->restarts == CONFIRMATION_LIMIT) finish(party, FK_E_CONFIRM);
    else if (is_alice(party)) next_block(party);
}

// The rung never depends on the debit, which is secret. The debit can only drop the block.
static void alice_takes_block(fk_party *party, int16_t *samples, int usable) {
    const fk_table *table = &party->table;
    const unsigned incremental = party->options.mode == FK_INCREMENTAL, cold = incremental && !party->tracker.bits;
    // The ceiling of a version 2 profile is also the most that its blocks hold, which spares hopeless attempts.
    const int32_t most_bits = party->estimate.any_spread ? party->estimate.ceiling : INT16_MAX;
    const unsigned rung =
        incremental ? fk_first_rung(table, is_ideal(party), &party->tracker, fk_block_cost(party, cold), most_bits)
                    : party->options.rung;
    if (!usable || !nets_bits(party, rung, cold)) {
        if (usable) fk_track_failure(&party->tracker, is_ideal(party));
        queue(party, SKIP);
        return;
    }
    fk_label_block(party->labels, table, samples);
    fk_encode(party->bits, table, party->labels);
    party->check = fk_block_check(table, party->labels, cold);
    open_block(party, rung, cold);
    queue(party, BLOCK);
}

int fk_feed(fk_party *party, int16_t *samples, const int16_t *held) {
    if (party->action != FK_FEED) return FK_E_STATE;
#if FK_CONDITIONING
    if (!party->options.ideal_source) {
        if (fk_lacks_notes(samples, held)) return FK_E_OPTIONS;
        fk_assess(&party->estimate, &party->memory.monitor, &party->table, samples, held, party->options.ceiling);
    }
#else
    (void)held;
#endif
    if (is_ideal(party)) party->estimate.ceiling = party->options.ceiling * (party->table.length / FK_WINDOW);
    const int usable = party->estimate.any_spread || fk_plausible(&party->table, samples);
    party->report.blocks++;
    if (is_alice(party)) {
        // After a failed health test she skips once before she stops, so that Bob uses up his block too.
        alice_takes_block(party, samples, usable && !is_unhealthy(party));
    } else if (is_unhealthy(party)) {
        give_up(party, FK_E_HEALTH);
    } else {
#if FK_DECODER
        fk_decoder_load(&party->decoder, &party->table, samples);
#endif
        queue(party, usable ? party->pending : DROP);
    }
    fk_wipe(samples, party->table.length * sizeof *samples);
    return 0;
}

#if FK_DECODER
// Most one-shot blocks need no list, so a rough decode goes first. An incremental attempt is expected to be hard, and
// so is a block after a rejected one: the link may be worse than assumed, and this key has taken long already.
static unsigned bob_reconciles(fk_party *party) {
    const fk_table *table = &party->table;
    const unsigned channel = fk_channel_of(table, party->rung, party->options.mode);
    if (!nets_bits(party, party->rung, party->cold)) return DROP;
    for (int rough = party->options.mode == FK_ONE_SHOT && party->last_sent != REJECT;; rough = 0) {
        fk_decode(&party->decoder, table, party->bits, party->rung, channel, rough);
        while (fk_take_candidate(party->labels, &party->decoder, table) >= 0) {
            if (fk_block_check(table, party->labels, party->cold) != party->check) continue;
            keep_block(party);
            return fk_covered(party) ? ACCEPT_ENOUGH : ACCEPT;
        }
        if (!rough) return REJECT;
    }
}
#endif

// A STOP's body is one byte, its cause. Bob's verdicts and SKIP have none.
static size_t body_size(const fk_party *party, unsigned type, unsigned rung_before, unsigned rung) {
    if (type == BLOCK || type == MORE) {
        return bits_at(type) + ((size_t)(fk_frozen_bits(&party->table, rung_before, rung) + 7) >> 3);
    }
    return type == CONFIRM_ALICE || type == CONFIRM_BOB ? FK_TAG_SIZE : type == STOP;
}

// The first message carries Alice's hello, the second Bob's nonce, and later ones neither.
static uint8_t *hello_part(fk_party *party) { return party->hello + (party->messages ? FK_HELLO_SIZE : 0); }

FK_HOT static size_t hello_size(const fk_party *party) {
    return party->messages > 1 ? 0 : party->messages ? FK_NONCE_SIZE : FK_HELLO_SIZE;
}

// Bob's first message has his proof of the chain after his nonce, if its type says so.
static size_t head_size(const fk_party *party, unsigned type) {
    return HEAD_SIZE + hello_size(party) + (party->messages == 1 && type & LINKED ? FK_PROOF_SIZE : 0);
}

// Adds a message to the transcript. The hello is left out here: it goes into HKDF's info and both tags, so it also
// binds a restarted secret.
static void absorb(fk_party *party, const uint8_t *message, size_t head, size_t size) {
    fk_sha256_update(&party->extract, message, HEAD_SIZE);
    fk_sha256_update(&party->extract, message + head, size - head);
}

int fk_send(uint8_t message[FK_MAX_MESSAGE_SIZE], fk_party *party) {
    const unsigned linked = party->messages == 1 && party->linked ? LINKED : 0;
    const size_t head = head_size(party, linked);
    uint8_t tag[FK_DIGEST_SIZE], *body = message + head;
    unsigned type = party->pending;
    if (party->action != FK_SEND) return FK_E_STATE;
#if FK_DECODER
    if (type == DECODE) type = bob_reconciles(party);
#endif
    party->last_sent = (uint8_t)type;
    message[TYPE_AT] = (uint8_t)(type | linked);
    message[NUMBER_AT] = (uint8_t)party->messages;
    fk_copy(message + HEAD_SIZE, hello_part(party), hello_size(party));
    if (linked) {
        fk_chain_proof(tag, party, &party->memory.link);
        fk_copy(body - FK_PROOF_SIZE, tag, FK_PROOF_SIZE);
    }
    size_t size = head + body_size(party, type, party->rung_before, party->rung);
    if (type == BLOCK || type == MORE) {
        body[RUNG_AT] = party->rung;
        if (type == BLOCK) {
            body[COLD_AT] = party->cold;
            fk_store16(body + CHECK_AT, party->check);
        }
        fk_pack_frozen(body + bits_at(type), &party->table, party->bits, party->rung_before, party->rung);
    } else if (type == CONFIRM_ALICE || type == CONFIRM_BOB) {
        fk_confirmation_tag(tag, party, party->options.role);
        fk_copy(body, tag, FK_TAG_SIZE);
    } else if (type == STOP) {
        *body = (uint8_t)-party->failure;
    }
    if (type != CONFIRM_ALICE && type < CONFIRM_BOB) absorb(party, message, head, size);
    if (party->options.psk_size) {
        fk_message_tag(tag, party, message, size);
        fk_copy(party->last_tag, tag, FK_TAG_SIZE);
        fk_copy(message + size, tag, FK_TAG_SIZE);
        size += FK_TAG_SIZE;
    }
    party->messages++;
    party->action = FK_RECEIVE;
    if (type == CONFIRM_BOB) finish(party, FK_DONE);
    if (type == MISMATCH) confirmation_failed(party);
    if (type == STOP) finish(party, party->failure);
    return (int)size;
}

// Whether the peer may send this type now. `answers` has, for the start and each type that we may have sent last, a bit
// for each type that can follow.
static int may_follow(const fk_party *party, unsigned type) {
    enum { VERDICT = 1 << ACCEPT | 1 << ACCEPT_ENOUGH | 1 << REJECT | 1 << DROP, NEXT = 1 << BLOCK | 1 << SKIP };
    static const uint16_t answers[MISMATCH + 1] = {
        [0] = NEXT,
        [BLOCK] = VERDICT,
        [MORE] = VERDICT,
        [SKIP] = 1 << DROP,
        [CONFIRM_ALICE] = 1 << CONFIRM_BOB | 1 << MISMATCH,
        [ACCEPT] = NEXT,
        [ACCEPT_ENOUGH] = NEXT | 1 << CONFIRM_ALICE,
        [REJECT] = NEXT | 1 << MORE,
        [DROP] = NEXT,
        [MISMATCH] = NEXT,
    };
    if (type == MORE && party->attempts == fk_attempt_limit(party->options.mode, is_ideal(party), party->cold))
        return 0;
    return type == STOP || (type < STOP && answers[party->last_sent] >> type & 1);
}

static int check_body(const fk_party *party, unsigned type, const uint8_t *body, size_t size) {
    if (type != BLOCK && type != MORE) return size == body_size(party, type, 0, 0) ? 0 : FK_E_MESSAGE;
    if (size < bits_at(type)) return FK_E_MESSAGE;
    const unsigned before = type == BLOCK ? FK_NEVER : party->rung, cold = type == BLOCK ? body[COLD_AT] : party->cold;
    if (body[RUNG_AT] >= before || cold > may_be_cold(party)) return FK_E_MESSAGE;
    if (!can_pay(party, body[RUNG_AT], cold)) return FK_E_RUNG;
    return size == body_size(party, type, before, body[RUNG_AT]) ? 0 : FK_E_MESSAGE;
}

static void alice_hears(fk_party *party, unsigned type) {
    const fk_table *table = &party->table;
    if (type == REJECT) {
        const unsigned rung = party->options.mode == FK_ONE_SHOT
                                  ? FK_NEVER
                                  : fk_lower_rung(table, is_ideal(party), &party->tracker, party->rung,
                                                  fk_block_cost(party, party->cold), party->attempts);
        // The debit is the part of this block that other blocks predict. To publish more than the rest would give
        // away bits of those, so she stops at the last rung that nets bits.
        if (nets_bits(party, rung, party->cold)) {
            descend(party, rung);
            queue(party, MORE);
            return;
        }
        fk_track_failure(&party->tracker, is_ideal(party));
    } else if (type != DROP) {
        fk_track_success(&party->tracker, table, is_ideal(party), party->rung, party->attempts);
        if (type == ACCEPT_ENOUGH && fk_covered(party)) {
            fk_derive(party);
            queue(party, CONFIRM_ALICE);
            return;
        }
    }
    next_block(party);
}

static void bob_hears(fk_party *party, unsigned type, const uint8_t *body) {
    party->pending = type == SKIP ? DROP : DECODE;
    if (type == BLOCK) {
        open_block(party, body[RUNG_AT], body[COLD_AT]);
        party->check = fk_load16(body + CHECK_AT);
        fk_wipe(party->bits, party->table.length);
    }
    if (type == MORE) descend(party, body[RUNG_AT]);
    if (type != SKIP)
        fk_unpack_frozen(party->bits, &party->table, body + bits_at(type), party->rung_before, party->rung);
    if (type == MORE) party->action = FK_SEND;
    else next_block(party);
}

static int confirms(fk_party *party, unsigned role, const uint8_t *body) {
    uint8_t tag[FK_DIGEST_SIZE];
    fk_confirmation_tag(tag, party, role);
    return fk_equal(tag, body, FK_TAG_SIZE);
}

// Whether Alice's hello asks for version 2.
static int offers_chain(const uint8_t *hello) {
    return hello[FK_HELLO_VERSION] == CHAINED_VERSION || fk_load32(hello + OFFER_AT) == OFFER;
}

static int check_hello(const fk_party *party, const uint8_t *hello) {
    if (hello[FK_HELLO_VERSION] < UNCHAINED_VERSION || hello[FK_HELLO_VERSION] > CHAINED_VERSION) return FK_E_VERSION;
    if (!fk_equal(hello + FK_HELLO_TABLE, party->hello + FK_HELLO_TABLE, FK_CRC_SIZE)) return FK_E_TABLE;
    if (!fk_equal(hello + FK_HELLO_FLAGS, party->hello + FK_HELLO_FLAGS, FK_HELLO_TABLE - FK_HELLO_FLAGS) ||
        (hello[FK_HELLO_VERSION] == CHAINED_VERSION && !party->options.chained)) {
        return FK_E_SETTINGS;
    }
    return fk_is_bound(party) && !offers_chain(hello) ? FK_E_CHAIN : 0;
}

// Returns why a message must be refused, or 0. `size` is without its tag.
static int check_message(fk_party *party, const uint8_t *message, unsigned type, size_t head, size_t size) {
    uint8_t tag[FK_DIGEST_SIZE];
    if (!may_follow(party, type)) return FK_E_MESSAGE;
    const int error = check_body(party, type, message + head, size - head);
    if (error) return error;
    if (party->options.psk_size) {
        fk_message_tag(tag, party, message, size);
        if (!fk_equal(tag, message + size, FK_TAG_SIZE)) return FK_E_FORGED;
    }
    if (party->messages == 1 && !(message[TYPE_AT] & LINKED) && fk_is_bound(party)) return FK_E_CHAIN;
    return type == CONFIRM_BOB && !confirms(party, FK_BOB, message + head) ? FK_E_CONFIRM : 0;
}

// The error that a peer's STOP stands for.
static int stated_cause(unsigned code) {
    return code == -FK_E_EXHAUSTED || code == -FK_E_HEALTH || code == -FK_E_CHAIN ? -(int)code : FK_E_PEER;
}

int fk_receive(fk_party *party, const uint8_t *message, size_t size) {
    const size_t tail = party->options.psk_size ? FK_TAG_SIZE : 0;
    if (party->action != FK_RECEIVE) return FK_E_STATE;
    if (size < HEAD_SIZE) return FK_E_MESSAGE;
    if (message[NUMBER_AT] != (uint8_t)party->messages) return FK_E_STALE;
    const unsigned linked = party->messages == 1 && party->options.chained ? message[TYPE_AT] & LINKED : 0;
    const unsigned type = message[TYPE_AT] - linked;
    const size_t head = head_size(party, linked);
    const uint8_t *body = message + head;
    if (size < head) return FK_E_MESSAGE;
    int error = party->messages ? 0 : check_hello(party, message + HEAD_SIZE);
    if (!error) error = size < head + tail ? FK_E_MESSAGE : check_message(party, message, type, head, size -= tail);
    if (error) return error;

    fk_copy(party->last_tag, message + size, tail);
    fk_copy(hello_part(party), message + HEAD_SIZE, hello_size(party));
    const int on_chain = linked ? fk_choose_link(party, body - FK_PROOF_SIZE)
                                : !party->messages && party->options.chained && offers_chain(party->hello);
    if (on_chain) take_link(party);
    party->messages++;
    if (type == STOP) {
        finish(party, stated_cause(*body));
    } else if (linked && !on_chain) {
        give_up(party, FK_E_CHAIN);
    } else if (type == CONFIRM_BOB) {
        finish(party, FK_DONE);
    } else if (type == MISMATCH) {
        confirmation_failed(party);
    } else if (type == CONFIRM_ALICE) {
        fk_derive(party);
        queue(party, confirms(party, FK_ALICE, body) ? CONFIRM_BOB : MISMATCH);
    } else {
        if (type == ACCEPT || type == ACCEPT_ENOUGH) keep_block(party); // before the message, as Bob did
        absorb(party, message, head, size);
        if (!FK_DECODER || type >= ACCEPT) alice_hears(party, type);
        else bob_hears(party, type, body);
    }
    return 0;
}
