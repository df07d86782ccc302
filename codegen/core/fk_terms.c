// How a profile's terms reach the ledger. They travel in the low bits of `held`, four bits beside each sample, so no
// caller has anything to copy, and none can forget to.
#include "fk_internal.h"

#if FK_CONDITIONING

#define NOTE_START 16 // this bit marks the first sample of a note

// With no note and no ceiling from the caller, nothing is known of the channel: a sample earns one bit at most.
#define DEFAULT_CEILING 64

enum field { PAID_BITS = 0, CEILING = 2, UNSEEN_BITS = 4, FRESH_LIMIT = 6, PACE = 7 };

int32_t fk_next_note(fk_note *note, const fk_terms *terms) {
    const unsigned at = note->at++ % FK_NOTE_LENGTH;
    if (!at) {
        fk_store16(note->bytes + PAID_BITS, terms->paid_bits);
        fk_store16(note->bytes + CEILING, terms->ceiling);
        fk_store16(note->bytes + UNSEEN_BITS, terms->unseen_bits);
        note->bytes[FRESH_LIMIT] = terms->fresh_limit;
        note->bytes[PACE] = terms->pace;
    }
    return (note->bytes[at / 2] >> (at % 2 * 4) & 15) | (at ? 0 : NOTE_START);
}

static int read_note(fk_terms *terms, const int16_t *held) {
    uint8_t bytes[FK_NOTE_LENGTH / 2];
    for (unsigned at = 0; at < FK_NOTE_LENGTH; at += 2) {
        if ((held[at] & NOTE_START) != (at ? 0 : NOTE_START) || held[at + 1] & NOTE_START) return 0;
        bytes[at / 2] = (uint8_t)((held[at] & 15) | (held[at + 1] & 15) << 4);
    }
    terms->paid_bits = (uint16_t)fk_load16(bytes + PAID_BITS);
    terms->ceiling = (uint16_t)fk_load16(bytes + CEILING);
    terms->unseen_bits = (uint16_t)fk_load16(bytes + UNSEEN_BITS);
    terms->fresh_limit = bytes[FRESH_LIMIT];
    terms->pace = bytes[PACE];
    return 1;
}

int fk_read_terms(fk_terms *terms, const int16_t *held, unsigned own_ceiling) {
    int32_t notes = 0, unseen_bits = 0, fresh_limit = FK_ALL_FRESH;
    for (unsigned at = 0; held && at + FK_NOTE_LENGTH <= FK_WINDOW; at++) {
        if (!read_note(terms, held + at)) continue;
        notes++;
        unseen_bits = fk_max(unseen_bits, terms->unseen_bits);
        fresh_limit = fk_min(fresh_limit, terms->fresh_limit);
    }
    // Any 64 values from a front end hold three whole notes, and other values hold two once in a million.
    const int noted = notes >= 2;
    if (!noted) {
        terms->paid_bits = terms->ceiling = 0;
        terms->pace = FK_DEFAULT_PACE;
    }
    terms->unseen_bits = (uint16_t)(noted ? unseen_bits : 0);
    terms->fresh_limit = (uint8_t)(noted ? fresh_limit : FK_ALL_FRESH);
    if (!terms->ceiling || (own_ceiling && own_ceiling < terms->ceiling)) terms->ceiling = (uint16_t)own_ceiling;
    if (!terms->ceiling) terms->ceiling = DEFAULT_CEILING;
    return noted;
}

#endif
