// The board's front end and monitor, over a whole capture.
#include "fk_internal.h"

// Returns how many samples were made, or an error. This only forecasts, so the dither need not be secret.
int64_t run_frontend(int16_t *samples, int16_t *held, const uint8_t *profile, size_t size, const int16_t *readings,
                     size_t probes, uint8_t side) {
    const uint8_t seed[FK_SEED_SIZE] = {side};
    fk_frontend frontend;
    int64_t made = fk_frontend_open(&frontend, profile, size, seed);
    for (; made >= 0 && probes--; readings += frontend.readings) {
        made += fk_frontend_push(samples + made, held + made, &frontend, readings);
    }
    return made;
}

void assess_blocks(int32_t *debits, const fk_table *table, const int16_t *samples, const int16_t *held, size_t blocks) {
    fk_monitor monitor = {0};
    for (size_t at = 0; at < blocks * table->length; at += table->length) {
        *debits++ = fk_assess(&monitor, table, samples + at, held ? held + at : NULL);
    }
}
