// The list decoder's place in its tree, which fk_decoder.c moves and fk_nodes.c works on.
//
// Labels and LLRs are rows with a byte for each path, so one word serves four paths, or four positions of a lone one.
// A path keeps its partial sums in its labels, as the bit of the level at hand. When the level ends they are that
// level's labels. An LLR has a sign bit over a magnitude; a zero may have either sign.
#ifndef FK_WALK_H
#define FK_WALK_H

#include "fk_internal.h"

#define FK_WORD 4                // bytes that are worked at once
#define FK_EACH_BYTE 0x01010101u // times a byte: a word that has it four times
#define FK_SIGN_AT 7             // the bit of FK_LLR_SIGN

// Positions are counted in bytes: the row's number times its width.
typedef struct {
    fk_path *first, *end, *full; // the active paths, and where they would end if the list were full
    fk_path *worst;              // the slot that the next fork takes
    uint8_t *labels, *llrs;      // a node's LLRs begin at its size, and its parent's follow them
    uint8_t *sums;               // the node's labels
    int32_t start, size;         // of the node at hand
    int32_t width, width_shift;  // of a row: the list, rounded up to a power of two
    int32_t step;                // between the words that are worked; it skips the idle part of a row
    const uint8_t *ranks;        // of this level: the lowest rung on which each position is key
    const uint8_t *bits;         // Alice's frozen v bits
    uint32_t feedback;           // the convolution's taps after the first: what a u bit adds to the coming v bits
    int32_t margin;              // a path this far behind the best is not started, nor carried to the next level
    unsigned level, rung;
    uint32_t level_bits, to_sign; // the level's bit in each byte of a word, and how far it is below the sign
    int32_t length;               // of the whole block
    int32_t run_end, is_key;      // the positions from `start` to `run_end` are all key or all frozen
} fk_walk;

static inline uint16_t fk_capped(int32_t metric) {
    return (uint16_t)(metric >> FK_METRIC_BITS ? FK_METRIC_LIMIT : metric);
}

// The node's LLRs from its parent's. fk_small_child() takes either child if that is less than a word.
void fk_left_child(const fk_walk *w);
void fk_right_child(const fk_walk *w);
void fk_small_child(const fk_walk *w);

// One stage of the polar transform on `level_bits`: adds each second run of `half` bytes to the run before it.
void fk_butterfly(const fk_walk *w, int32_t half);

void fk_deconvolve(const fk_walk *w); // sets each path's u bits from the frozen v bits and its own past
void fk_convolve(const fk_walk *w);   // takes each path's u bits into its convolution
void fk_charge(const fk_walk *w);     // adds what it costs each path to hold its partial sums against their LLRs
void fk_decide(const fk_walk *w);     // sets the partial sums to the signs of the LLRs
int fk_may_fork(const fk_walk *w, int32_t bar); // whether flipping a bit may give a metric below `bar`
void fk_copy_path(fk_path *to, const fk_path *from, const fk_walk *w);

#endif
