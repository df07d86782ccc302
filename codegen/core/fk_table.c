// The table reader. Everything that the rest of the core relies on is checked here, once.
#include "fk_internal.h"

#define HEADER_SIZE 20

static int edges_rise(const fk_table *table, unsigned half) {
    for (unsigned i = 0; i < half; i++) {
        if (fk_edge(table, i) >= fk_edge(table, i + 1)) return 0;
    }
    return fk_edge(table, 0) == 0 && fk_edge(table, half) == INT16_MAX;
}

// The ledger credits what a rung says it holds, so that must be what the ranks give.
static int rungs_match_ranks(const fk_table *table) {
    const unsigned total = (unsigned)table->levels * table->length;
    uint32_t below = 0, unused = 0;
    for (unsigned i = 0; i < total; i++) unused += table->ranks[i] == FK_NEVER;
    for (unsigned rung = 0; rung < table->rung_count; rung++) {
        uint32_t added = 0;
        for (unsigned i = 0; i < total; i++) added += table->ranks[i] == rung;
        below += added;
        if (!added || (uint32_t)fk_key_bits(table, rung) != below) return 0;
        if (table->rungs[4 * rung + 3] > FK_HIGHEST_DB - FK_LOWEST_DB) return 0;
    }
    return below + unused == total;
}

int fk_table_open(fk_table *table, const uint8_t *bytes, size_t size) {
    int error = fk_check_envelope(bytes, size, "FKTB", HEADER_SIZE, 1);
    if (error) return error;
    table->stages = bytes[5];
    table->levels = bytes[6];
    table->list = bytes[7];
    table->staged = bytes[8] & 1;
    table->check_bits = bytes[9];
    table->rung_count = bytes[10];
    table->margin = bytes[11];
    table->polynomial = fk_load32(bytes + 12);
    table->id = fk_load32(bytes + size - 4);
    if (table->stages < 3 || table->stages > 10 || table->levels < 1 || table->levels > 8 || table->list < 1 ||
        table->list > 64 || bytes[8] > 3 || table->check_bits < 8 || table->check_bits > 16 || table->rung_count < 1 ||
        !table->margin || !(table->polynomial & 1) || table->polynomial >> 30) {
        return FK_E_DAMAGED;
    }
    table->length = (uint16_t)(1u << table->stages);
    const unsigned half = 1u << (table->levels - 1);
    const size_t ranks_at = HEADER_SIZE + 2 * (half + 1), rungs_at = ranks_at + (size_t)table->levels * table->length;
    if (size != rungs_at + 4u * table->rung_count + 4) return FK_E_DAMAGED;
    table->edges = bytes + HEADER_SIZE;
    table->ranks = bytes + ranks_at;
    table->rungs = bytes + rungs_at;
    if (!edges_rise(table, half) || !rungs_match_ranks(table)) return FK_E_DAMAGED;
    return table->length > FK_MAX_LENGTH || (FK_DECODER && table->list > FK_MAX_LIST) ? FK_E_TOO_LARGE : 0;
}

int fk_rung_for_snr(const fk_table *table, int quarter_db) {
    for (int rung = table->rung_count - 1; rung >= 0; rung--) {
        int needed = table->rungs[4 * rung + 2];
        if (needed != FK_NEVER && needed + 4 * FK_LOWEST_DB <= quarter_db) return rung;
    }
    return FK_E_RUNG;
}

unsigned fk_channel_of(const fk_table *table, unsigned rung, unsigned mode) {
    const uint8_t *entry = table->rungs + 4 * rung;
    if (mode == FK_INCREMENTAL || entry[2] == FK_NEVER) return entry[3];
    return (unsigned)fk_min(entry[2] >> 2, FK_HIGHEST_DB - FK_LOWEST_DB);
}
