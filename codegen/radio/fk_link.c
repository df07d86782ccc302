#include "fk_link.h"

#include "fk_internal.h"

// A sweep of the band takes 40 ms. At a walking pace, a Doppler spread of 10 Hz, that is how long a channel needs to
// forget itself. Each link adds up to 127 us of its own, so that two links never collide for long.
#define LEAST_SLOT_US 2440
#define LOWEST_CHANNEL 3
#define CHANNEL_STEP 5       // MHz; 2403 to 2478 lies within the band in every country
#define GUARD_US 300         // Bob listens this early, and this late: 3.7 s of drift between two crystals
#define PREAMBLE_US 200      // from a call of fk_radio_send() until the other radio knows that a packet has begun
#define TURNAROUND_US 120    // Bob waits for a slower Alice to turn to listening
#define SEALING_US 620       // what a 16 MHz Cortex-M0 needs to make a packet,
#define SEALING_US_A_BYTE 10 // and for each byte of its fragment
#define LATE_US 100          // a later probe would pull Bob's clock off
#define LEAST_ROUND_SLOTS 24 // a round's last probe is not in Bob's reply to it and is lost, so rounds are long
#define FIRST_PATIENCE_US 100000
#define PATIENCE_US 1000000
#define LAST_SLOT 0x7fffffffu // after two months the boards meet anew, so no number is used twice under one key

// In rising order. Neighbours are the most alike, and next to each other the entropy estimate sees that best.
static unsigned channel_of(uint32_t slot) { return LOWEST_CHANNEL + CHANNEL_STEP * (slot % FK_HOP_CHANNELS); }

void fk_link_open(fk_radio_link *link, const fk_meeting *meeting, uint32_t busy_us) {
    fk_wipe(link, sizeof *link);
    fk_copy(&link->meeting, meeting, sizeof *meeting);
    link->pace = 1;
    link->slot_us = LEAST_SLOT_US + meeting->chance / 2u;
    link->slot_begins = link->heard_at = meeting->begins;
    link->patience_us = PATIENCE_US + busy_us;
}

static size_t fragment_size(const fk_mailbox *outbox) {
    return (size_t)fk_min(outbox->size - outbox->done, FK_MAX_FRAGMENT_SIZE);
}

// Moves on to the first slot that leaves time to make a packet for it, and makes that packet.
static void prepare(fk_radio_packet *sealed, fk_radio_link *link, fk_packet *packet) {
    const fk_mailbox *outbox = &link->outbox;
    packet->fragment = outbox->bytes + outbox->done;
    packet->fragment_size = fragment_size(outbox);
    const uint32_t ready_at = fk_radio_now() + SEALING_US + SEALING_US_A_BYTE * (uint32_t)packet->fragment_size;
    do {
        link->slot++;
        link->slot_begins += link->slot_us;
    } while (fk_is_before(link->slot_begins, ready_at));
    packet->slot = link->slot;
    packet->round = link->round.first_slot;
    packet->flags = outbox->odd * (unsigned)FK_ODD_FRAGMENT | link->inbox.odd * (unsigned)FK_WANT_ODD;
    if (outbox->done + packet->fragment_size == outbox->size) packet->flags |= FK_LAST_FRAGMENT;
    const uint32_t resting = link->slot / FK_HOP_CHANNELS % link->pace;
    if (packet->type == FK_PROBE && link->room && !resting && link->slot - packet->round < FK_ROUND_SLOTS) {
        packet->flags |= FK_MEASURING;
    }
    fk_packet_seal(sealed, packet, link->meeting.key);
    fk_radio_tune(channel_of(link->slot), link->meeting.address);
}

// A packet counts only in the very slot that it names, so a recording of one is of no use.
static int is_genuine(fk_packet *packet, const fk_radio_link *link, const fk_radio_packet *sealed, unsigned type) {
    return !fk_packet_open(packet, sealed, link->meeting.key) && packet->type == type && packet->slot == link->slot;
}

// Fragments go one at a time, and each is sent until the peer asks for the other parity.
static void carry_messages(fk_radio_link *link, const fk_packet *packet) {
    fk_mailbox *outbox = &link->outbox, *inbox = &link->inbox;
    if (outbox->size && !!(packet->flags & FK_WANT_ODD) != outbox->odd) {
        outbox->odd ^= 1;
        outbox->done = (uint16_t)(outbox->done + fragment_size(outbox));
        if (outbox->done == outbox->size) outbox->size = outbox->done = 0;
    }
    if (!packet->fragment_size || inbox->size || !!(packet->flags & FK_ODD_FRAGMENT) != inbox->odd) return;
    if (packet->fragment_size > sizeof inbox->bytes - inbox->done) return;
    fk_copy(inbox->bytes + inbox->done, packet->fragment, packet->fragment_size);
    inbox->odd ^= 1;
    inbox->done = (uint16_t)(inbox->done + packet->fragment_size);
    if (packet->flags & FK_LAST_FRAGMENT) {
        inbox->size = inbox->done;
        inbox->done = 0;
    }
}

static void note_reading(fk_radio_link *link, int dbm) {
    const uint32_t place = link->slot - link->round.first_slot;
    if (place >= FK_ROUND_SLOTS || !dbm) return;
    if (dbm < fk_radio_weakest_dbm) {
        link->too_weak++;
    } else if (dbm > fk_radio_strongest_dbm) {
        link->too_strong++;
    } else {
        link->round.dbm[place] = (int8_t)dbm;
        link->round.mask |= 1u << place;
        if (link->room) link->room--;
    }
}

static void end_round(fk_radio_link *link, uint32_t verdict, uint32_t next_first_slot) {
    fk_copy(&link->ended, &link->round, sizeof link->round);
    link->ended.mask = link->verdict = verdict;
    fk_wipe(&link->round, sizeof link->round);
    link->round.first_slot = next_first_slot;
}

// Returns whether Bob was heard.
static int run_alices_slot(fk_radio_link *link) {
    fk_radio_packet sealed;
    fk_reception reception;
    fk_packet reply, probe = {.type = FK_PROBE, .readings = link->verdict};
    prepare(&sealed, link, &probe);
    if (fk_is_before(link->slot_begins + LATE_US, fk_radio_now())) return 0;
    fk_radio_sleep_until(link->slot_begins);
    fk_radio_send(&sealed);
    if (!fk_radio_receive(&sealed, &reception, fk_radio_now() + TURNAROUND_US + PREAMBLE_US + GUARD_US)) return 0;
    if (!is_genuine(&reply, link, &sealed, FK_REPLY)) return 0;
    if (probe.flags & FK_MEASURING) note_reading(link, reception.dbm);
    if (reply.round == link->round.first_slot && link->slot - reply.round >= LEAST_ROUND_SLOTS && !link->ended.mask) {
        end_round(link, link->round.mask & reply.readings, link->slot + 1);
    }
    carry_messages(link, &reply);
    return 1;
}

// Returns whether Alice was heard. The reply is made beforehand and the probe is checked afterwards, so that the two
// readings lie only half a millisecond apart.
static int run_bobs_slot(fk_radio_link *link) {
    fk_radio_packet incoming, outgoing;
    fk_reception reception;
    fk_packet probe, reply = {.type = FK_REPLY, .readings = link->round.mask};
    prepare(&outgoing, link, &reply);
    fk_radio_sleep_until(link->slot_begins - GUARD_US);
    if (!fk_radio_receive(&incoming, &reception, link->slot_begins + PREAMBLE_US + GUARD_US)) return 0;
    fk_radio_sleep_until(fk_radio_now() + TURNAROUND_US);
    fk_radio_send(&outgoing);
    if (!is_genuine(&probe, link, &incoming, FK_PROBE)) return 0;
    if (probe.round != link->round.first_slot) {
        if (probe.readings & ~link->round.mask) return 0; // not a verdict on our round: let the link lapse
        if (link->ended.mask) return 1; // the round before is still being taken, and Alice will say it again
        end_round(link, probe.readings, probe.round);
    }
    link->slot_begins = reception.sent_at; // Alice keeps the time
    if (probe.flags & FK_MEASURING) note_reading(link, reception.dbm);
    carry_messages(link, &probe);
    return 1;
}

int fk_link_run_slot(fk_radio_link *link) {
    if (link->meeting.role == FK_ALICE ? run_alices_slot(link) : run_bobs_slot(link)) {
        link->confirmed = 1;
        link->heard_at = link->slot_begins;
    }
    const uint32_t patience = link->confirmed ? link->patience_us : FIRST_PATIENCE_US;
    return link->slot_begins - link->heard_at < patience && link->slot < LAST_SLOT;
}

int fk_link_take_probe(fk_probe *probe, fk_radio_link *link) {
    fk_round *ended = &link->ended;
    unsigned place = 0;
    if (!ended->mask) return 0;
    while (!(ended->mask >> place & 1)) place++;
    probe->slot = ended->first_slot + place;
    probe->time_us = probe->slot * link->slot_us;
    probe->channel = (uint8_t)channel_of(probe->slot);
    probe->dbm = ended->dbm[place];
    ended->mask &= ended->mask - 1;
    if (!ended->mask) fk_wipe(ended, sizeof *ended);
    return 1;
}
