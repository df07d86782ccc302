// The table reader. Everything that the rest of the core relies on is checked here, once.
#include "fk_internal.h"

// Where each field of the header begins; docs/tables.md gives the format. Bytes 16 to 19 are the host's.
enum table_field {
    TABLE_STAGES = 5,
    TABLE_LEVELS = 6,
    TABLE_LIST = 7,
    TABLE_FLAGS = 8,
    TABLE_CHECK_BITS = 9,
    TABLE_RUNG_COUNT = 10,
    TABLE_MARGIN = 11,
    TABLE_POLYNOMIAL = 12
};
enum table_flag { STAGED = 1, RATED_BY_BDR = 2 };

#define HEADER_SIZE 20
#define NEWEST_TABLE 1
#define MIN_STAGES 3
#define MAX_LEVELS 8 // a label is a byte
#define MAX_LIST 64
#define MIN_CHECK_BITS 8
#define TOP_CHANNEL (FK_HIGHEST_DB - FK_LOWEST_DB)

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
        if (table->rungs[FK_RUNG_SIZE * rung + FK_RUNG_CHANNEL] > TOP_CHANNEL) return 0;
    }
    return below + unused == total;
}

int fk_table_open(fk_table *table, const uint8_t *bytes, size_t size) {
    int error = fk_check_envelope(bytes, size, "FKTB", HEADER_SIZE, NEWEST_TABLE);
    if (error) return error;
    table->stages = bytes[TABLE_STAGES];
    table->levels = bytes[TABLE_LEVELS];
    table->list = bytes[TABLE_LIST];
    table->staged = bytes[TABLE_FLAGS] & STAGED;
    table->check_bits = bytes[TABLE_CHECK_BITS];
    table->rung_count = bytes[TABLE_RUNG_COUNT];
    table->margin = bytes[TABLE_MARGIN];
    table->polynomial = fk_load32(bytes + TABLE_POLYNOMIAL);
    table->id = fk_load32(bytes + size - FK_CRC_SIZE);
    if (table->stages < MIN_STAGES || table->stages > FK_MAX_STAGES || table->levels < 1 ||
        table->levels > MAX_LEVELS || table->list < 1 || table->list > MAX_LIST ||
        bytes[TABLE_FLAGS] > (STAGED | RATED_BY_BDR) || table->check_bits < MIN_CHECK_BITS ||
        table->check_bits > FK_MAX_CHECK_BITS || table->rung_count < 1 || !table->margin || !(table->polynomial & 1) ||
        table->polynomial >> FK_MAX_TAPS) {
        return FK_E_DAMAGED;
    }
    table->length = (uint16_t)(1u << table->stages);
    const unsigned half = 1u << (table->levels - 1);
    // After the header come the 16-bit edges, a rank for each bit of the block, the rungs, and the CRC.
    const size_t ranks_at = HEADER_SIZE + 2 * (half + 1), rungs_at = ranks_at + (size_t)table->levels * table->length;
    if (size != rungs_at + (size_t)FK_RUNG_SIZE * table->rung_count + FK_CRC_SIZE) return FK_E_DAMAGED;
    table->edges = bytes + HEADER_SIZE;
    table->ranks = bytes + ranks_at;
    table->rungs = bytes + rungs_at;
    if (!edges_rise(table, half) || !rungs_match_ranks(table)) return FK_E_DAMAGED;
    return table->length > FK_MAX_LENGTH || (FK_DECODER && table->list > FK_MAX_LIST) ? FK_E_TOO_LARGE : 0;
}

int fk_rung_for_snr(const fk_table *table, int quarter_db) {
    for (int rung = table->rung_count - 1; rung >= 0; rung--) {
        int needed = table->rungs[FK_RUNG_SIZE * rung + FK_RUNG_SNR];
        if (needed != FK_NEVER && needed + 4 * FK_LOWEST_DB <= quarter_db) return rung;
    }
    return FK_E_RUNG;
}

unsigned fk_channel_of(const fk_table *table, unsigned rung, unsigned mode) {
    const uint8_t *entry = table->rungs + FK_RUNG_SIZE * rung;
    if (mode == FK_INCREMENTAL || entry[FK_RUNG_SNR] == FK_NEVER) return entry[FK_RUNG_CHANNEL];
    return (unsigned)fk_min(entry[FK_RUNG_SNR] / 4, TOP_CHANNEL); // from quarters to whole dB
}
