// The board's list decoder with its paths in vector lanes. It gives the same bits as fk_decoder.c.
// Built once for each LANES of 16, 32 and 64. Loops over the lanes are plain C for the compiler to vectorize at the
// CPU's own width; only the permutation uses a GCC and Clang extension.
#ifndef LANES_H
#define LANES_H

#include "fk_internal.h"

#define LONGEST 4096 // the single-level baseline decodes 8 levels of 512 samples as one word
#define BINS (65536 >> FK_BIN_SHIFT)

typedef int8_t row[LANES];

typedef struct {
    int32_t convolution[LANES];
    int16_t metric[LANES + LANES % 32]; // padded, so that the rows start on a cache line
    row llrs[2 * LONGEST];              // stage s starts at 2^s
    row sums[LONGEST];                  // 0 or -1
    row scratch[LONGEST];
    row labels[FK_MAX_LENGTH];
    int32_t found[FK_MAX_LENGTH][LANES];
    uint16_t keys_before[LONGEST + 1];
    fk_decoder board; // for holding the two decoders equal
    const uint8_t *bits;
    uint32_t feedback;
    int32_t margin;
    int32_t worst; // no metric in the list is higher
    unsigned level, list, length, active;
} lanes;

lanes *lanes_new(void); // NULL if out of memory
void lanes_free(lanes *work);

// `costs` holds 256 * cost + 128 + LLR for every bin and prefix, at [256 * bin + 2^level + prefix].
// `bins` and `bits` are in bit-reversed order.
void lanes_decode(lanes *work, const fk_table *table, const int32_t *costs, const uint16_t *bins, const uint8_t *bits,
                  unsigned rung);
int lanes_take_candidate(uint8_t *labels, lanes *work);

// One level with given LLRs. Positions of rank 0 are key.
void lanes_decode_words(uint8_t *words, lanes *work, const int8_t *llrs, const uint8_t *bits, const uint8_t *ranks,
                        unsigned stages, uint32_t polynomial, unsigned list, size_t frames);

#endif
