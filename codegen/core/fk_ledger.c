// The ledger: what a block may be credited with, in whole bits of smooth min-entropy. All rounding is against the key.
#include "fk_internal.h"

#define IMPLAUSIBLE_BITS 20      // see fk_plausible()
#define RHO_SQUARED_UNIT 1000000 // the eavesdropper's correlation, rho, is in 1/1000
#define LOG_ERROR 2              // fk_log2() is at most this much too low
#define PRICED_ATTEMPT 5         // a version 1 Bob demands that every rung can pay for ending at this attempt
#define EVE_TAIL 2383            // 6.3 log2(e), for a correlation in 1/1000 and four times the root, in 1/2^20: 2382.6

// Refuses a block whose own mean and spread explain it 2^20 times better than the model does. Independent Gaussian
// blocks do that about once in a million.
int fk_plausible(const fk_table *table, const int16_t *samples) {
    int32_t sum = 0, squares = 0; // in 1/128 and 1/2^14; squares <= 2^28
    for (unsigned i = 0; i < table->length; i++) {
        // Rounded from 1/8192 to 1/128. The bias keeps the shifted number positive.
        const int32_t value = ((samples[i] + 32768 + 32) >> 6) - (32768 >> 6);
        sum += value;
        squares += value * value;
    }
    const int32_t mean = fk_abs(sum) >> table->stages, power = squares >> table->stages;
    const int32_t log_variance = fk_log2((uint32_t)(power - mean * mean) + 1) - 14 * FK_LOG_UNIT;
    // Twice the gain for each sample is (power - 1) log2(e) - log2(variance), here in 1/4096 bit.
    const int32_t twice_gain = (power * FK_LOG2_E >> 10) - 16 * FK_LOG2_E - log_variance;
    return twice_gain <= (2 * IMPLAUSIBLE_BITS * FK_LOG_UNIT) >> table->stages;
}

// The eavesdropper's mean information about a block: -(n/2) log2(1 - rho^2).
static int32_t eve_mean(const fk_party *party) {
    const uint32_t rho = party->options.eve_correlation;
    if (!rho) return 0;
    const int32_t twice_per_sample = fk_log2(RHO_SQUARED_UNIT) - fk_log2(RHO_SQUARED_UNIT - rho * rho) + LOG_ERROR;
    return ((twice_per_sample << party->table.stages) + 2 * FK_LOG_UNIT - 1) >> 13; // halved, and up to whole bits
}

// How far above that mean she can be, but for a chance of 2^-32: 6.3 sqrt(m) rho log2(e), for m kept samples.
// The unit of 1/2^20 is divided out in two steps of 2^10, each rounded up, so that the product fits 32 bits.
static int32_t eve_tail(const fk_party *party) {
    const uint32_t rho = party->options.eve_correlation, samples = (uint32_t)party->report.kept << party->table.stages;
    if (!rho) return 0;
    return (int32_t)((((rho * EVE_TAIL >> 10) + 1) * (fk_sqrt(16 * samples) + 1) + 1023) >> 10);
}

// What a block publishes beside its frozen bits: its check, and how it ended.
static int32_t overhead(const fk_party *party, unsigned cold, unsigned attempt) {
    return (int32_t)(fk_check_bits(&party->table, cold) +
                     fk_end_bits(party->options.mode, party->options.ideal_source, cold, attempt));
}

int32_t fk_block_cost(const fk_party *party, unsigned cold) {
    return overhead(party, cold, PRICED_ATTEMPT) + eve_mean(party);
}

// What linear predictors gain, and the stale share of what they leave.
int32_t fk_block_debit(const fk_party *party, unsigned rung) {
    if (!FK_CONDITIONING) return 0;
    const int32_t left = fk_max(fk_key_bits(&party->table, rung) - party->estimate.debit, 0);
    return party->estimate.debit + (party->estimate.stale * left >> 8);
}

// Adds the block that was just kept to the balance.
void fk_credit_block(fk_party *party) {
    int32_t bits = fk_key_bits(&party->table, party->rung) - overhead(party, party->cold, party->attempts) -
                   fk_block_debit(party, party->rung);
    // The ceiling is what the channel holds, and the eavesdropper has her share of that too.
    if (party->estimate.ceiling) bits = fk_min(bits, party->estimate.ceiling);
    party->earned += bits - eve_mean(party);
    party->paid_bits = fk_max(party->paid_bits, party->estimate.paid_bits);
    party->report.kept++;
    const int32_t owed = fk_max(party->paid_bits - (party->linked ? party->memory.link.paid_bits : 0), 0);
    party->report.secret_bits = (uint32_t)fk_max(party->earned - eve_tail(party) - owed, 0);
}

int fk_covered(const fk_party *party) {
    return party->report.secret_bits + party->report.carried_bits >= 8u * party->options.key_size;
}
