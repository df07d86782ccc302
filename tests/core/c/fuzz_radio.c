// libFuzzer's input is all that a node hears: packets, each after a control byte and its size. The fuzzer cannot guess
// tags, slots or nonces, so the control byte may ask for those to be put right.
#include <stdlib.h>
#include <string.h>

#include "fk_internal.h"
#include "fk_node.h"

enum control { SILENCE = 1, TAGGED = 2, IN_TURN = 4, REPEATED = 8 };

extern const uint8_t table_bytes[], profile_bytes[];
extern const uint16_t table_size, profile_size;

static fk_node node;
static const uint8_t *input, *input_end;
static uint32_t now, repeats, chance, tagged_packets;
static uint8_t last_nonce[FK_NONCE_SIZE];

const int8_t fk_radio_weakest_dbm = -90, fk_radio_strongest_dbm = -50;
uint32_t fk_radio_now(void) { return now += 7; }
void fk_radio_tune(unsigned channel, uint32_t address) { (void)address, channel > 80 ? abort() : (void)0; }
int fk_node_may_unchain(void) { return 1; }

void fk_radio_sleep_until(uint32_t time) {
    if (fk_is_before(now, time)) now = time;
}

void fk_radio_send(const fk_radio_packet *packet) {
    fk_packet parsed;
    if (fk_packet_parse(&parsed, packet->bytes, packet->size)) abort();
    if (parsed.nonce) memcpy(last_nonce, parsed.nonce, sizeof last_nonce);
    now += 400;
}

static void put_right(fk_radio_packet *packet, unsigned control) {
    const fk_radio_packet heard = *packet;
    fk_packet parsed;
    if (fk_packet_parse(&parsed, heard.bytes, heard.size)) return;
    parsed.caller_nonce = last_nonce;
    parsed.slot = node.link.slot;
    if (control & IN_TURN) { // as an honest peer with every reading would say
        const int ends = parsed.type == FK_PROBE && parsed.slot - node.link.round.first_slot > 24;
        parsed.round = ends ? parsed.slot : node.link.round.first_slot;
        parsed.readings = node.link.round.mask;
    }
    fk_packet_seal(packet, &parsed, node.in_link ? node.link.meeting.key : node.search.key);
    tagged_packets++;
}

int fk_radio_receive(fk_radio_packet *packet, fk_reception *reception, uint32_t deadline) {
    const int whole = input_end - input >= 2 && input_end - input >= 2 + input[1];
    const unsigned control = whole ? input[0] : SILENCE, size = whole ? input[1] : 0;
    fk_packet parsed;
    uint8_t *exact = malloc(size); // so that the sanitizer sees any read past the end
    if (size) memcpy(exact, input + 2, size);
    if (!fk_packet_parse(&parsed, exact, size) && parsed.fragment_size > FK_MAX_FRAGMENT_SIZE) abort();
    packet->size = (uint8_t)fk_min((int32_t)size, FK_MAX_PACKET_SIZE);
    memcpy(packet->bytes, exact, packet->size);
    free(exact);
    if (!whole) input = input_end;
    else if (!(control & REPEATED) || ++repeats % 64 == 0) input += 2 + size;
    if (control & SILENCE) {
        fk_radio_sleep_until(deadline);
        return 0;
    }
    if (control & TAGGED) put_right(packet, control);
    chance = chance * 1664525 + 1013904223;
    reception->dbm = -55 - (int)(chance >> 28) - (int)(chance >> 24 & 15);
    reception->sent_at = now += 300;
    return 1;
}

// The seeds in the test carry no true tags, so nothing may happen without the harness's help, and never a key.
void fk_node_notice(unsigned event, const fk_node_status *status, const void *detail) {
    (void)status, (void)detail;
    if (tagged_packets < 2 || event == FK_KEYED) abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const uint8_t seed[32] = {1}, psk[16] = {2};
    static fk_party party;
    static fk_frontend frontend;
    fk_table table;
    if (!size || fk_table_open(&table, table_bytes, table_size)) return 0;
    const fk_node_settings settings = {.table = &table,
                                       .profile = profile_bytes,
                                       .profile_size = profile_size,
                                       .psk = psk,
                                       .psk_size = data[0] & 16,
                                       .identity = 1000};
    memset(&party, 0, sizeof party);
    now = 0xfff00000u; // the clock wraps within a second
    repeats = chance = tagged_packets = 0;
    input = data + 1, input_end = data + size;
    if (fk_node_init(&node, &settings, &party, &frontend, seed)) abort();
    for (unsigned steps = 0; input < input_end && steps < 600; steps++) {
        fk_node_run(&node);
        // The sanitizer cannot see one field run over into the next.
        if (fk_max(node.link.inbox.done, node.link.inbox.size) > FK_LINK_MESSAGE_SIZE) abort();
        if (node.queued > FK_QUEUE_SIZE) abort();
    }
    return 0;
}
