// The ledger: what a block may be credited with, in whole bits of smooth min-entropy. All rounding is against the key.
#include "fk_internal.h"

// Refuses a block whose own mean and spread explain it 2^20 times better than the model does. Independent Gaussian
// blocks do that about once in a million.
int fk_plausible(const fk_table *table, const int16_t *samples) {
    int32_t sum = 0, squares = 0; // in 1/128 and 1/2^14; squares <= 2^28
    for (unsigned i = 0; i < table->length; i++) {
        const int32_t value = ((samples[i] + 32768 + 32) >> 6) - 512;
        sum += value;
        squares += value * value;
    }
    const int32_t mean = fk_abs(sum) >> table->stages, power = squares >> table->stages;
    const int32_t log_variance = fk_log2((uint32_t)(power - mean * mean) + 1) - 14 * 4096;
    const int32_t twice_gain = (power * 369 >> 10) - 5904 - log_variance; // per sample, in 1/4096 bit
    return twice_gain <= (40 * 4096) >> table->stages;
}

// The eavesdropper's mean information about a block: -(n/2) log2(1 - rho^2).
static int32_t eve_mean(const fk_party *party) {
    const uint32_t rho = party->options.eve_correlation;
    if (!rho) return 0;
    return (((fk_log2(1000000) - fk_log2(1000000 - rho * rho) + 2) << party->table.stages) + 8191) >> 13;
}

// How far above that mean she can be, but for a chance of 2^-32: 6.3 sqrt(m) rho log2(e).
static int32_t eve_tail(const fk_party *party) {
    const uint32_t rho = party->options.eve_correlation, samples = (uint32_t)party->report.kept << party->table.stages;
    if (!rho) return 0;
    return (int32_t)((((rho * 2383 >> 10) + 1) * (fk_sqrt(16 * samples) + 1) + 1023) >> 10);
}

int32_t fk_block_overhead(const fk_party *party, unsigned cold) {
    return (int32_t)(fk_check_bits(&party->table, cold) +
                     fk_end_bits(party->options.mode, party->options.ideal_source, cold));
}

int32_t fk_block_cost(const fk_party *party, unsigned cold) { return fk_block_overhead(party, cold) + eve_mean(party); }

void fk_credit_block(fk_party *party) {
    const int32_t ceiling = party->options.ceiling * party->report.blocks * (party->table.length / 64); // < 2^28
    party->earned += fk_key_bits(&party->table, party->rung) - fk_block_cost(party, party->cold) - party->debit;
    if (ceiling) party->earned = fk_min(party->earned, ceiling);
    party->report.kept++;
    party->report.secret_bits = (uint32_t)fk_max(party->earned - eve_tail(party) - party->options.paid_bits, 0);
}

int fk_covered(const fk_party *party) { return party->report.secret_bits >= 8u * party->options.key_size; }
