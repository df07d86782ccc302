// Any table. Its size must be the one that its stages, levels and count of rungs give, so every input is one of these:
// - shorter than any table, or with one of those three out of range;
// - with the three in range, and the size that they give;
// - with the three in range, and another size.
// All but the second must be refused. Where such a size is a range, the input has the room of the largest: only the
// header and the checksum are read then, and the first case shows that those lie within it.
//
// Given STAGES, it goes through the last two cases and takes the loops on trust. Otherwise it does all the rest.
#include "prove.h"

/*@ requires half == 1 << (table->levels - 1) && \valid_read(table->edges + (0 .. 2 * half + 1));
    assigns \result \from *table; */
static int edges_rise(const fk_table *table, unsigned half);

/*@ requires \valid_read(table->ranks + (0 .. table->levels * table->length - 1));
    requires \valid_read(table->rungs + (0 .. 4 * table->rung_count - 1));
    assigns \result \from *table; */
static int rungs_match_ranks(const fk_table *table);

#include "fk_table.c"

#define LEAST 40  // the size of the smallest table
#define MOST 9600 // the largest table has 9,494 bytes
enum { STAGES_AT = 5, LEVELS_AT = 6, RUNGS_AT = 10 };

static int open_as(size_t size, size_t room, int stages, int levels, int rungs) {
    INPUT(bytes, MOST, room);
    fk_table table;
    if (room > RUNGS_AT) bytes[STAGES_AT] = stages, bytes[LEVELS_AT] = levels, bytes[RUNGS_AT] = rungs;
    const int error = fk_table_open(&table, bytes, size);
    return error;
}

static void refuse(size_t size, size_t room, int stages, int levels, int rungs) {
    const int error = open_as(size, room, stages, levels, rungs);
    //@ assert error < 0;
}

#ifdef STAGES
static void try_shape(int stages, int levels, int rungs) {
    const size_t size = HEADER_SIZE + (1u << levels) + 2 + ((size_t)levels << stages) + 4 * rungs + 4;
    if (!open_as(size, size, stages, levels, rungs)) Frama_C_show_each_accepted();
    if (size > LEAST) refuse(ANY(LEAST, size - 1), MOST, stages, levels, rungs);
    refuse(ANY(size + 1, MOST), MOST, stages, levels, rungs);
}

static void try_ladders(int stages, int levels) {
    //@ loop unroll 300;
    for (int rungs = 1; rungs <= 255; rungs++) try_shape(stages, levels, rungs);
}

void main(void) {
    //@ loop unroll 300;
    for (int levels = 1; levels <= 8; levels++) try_ladders(STAGES, levels);
}
#else
static void try_edges(int levels) {
    const unsigned half = 1u << (levels - 1);
    INPUT(edges, MOST, 2 * half + 2);
    edges_rise(&(fk_table){.levels = levels, .edges = edges}, half);
}

// The two arrays are apart, so each is tried at its exact sizes while the other may have any.
static void try_ranks(int levels, int length, size_t ranks_size, int rung_count, size_t rungs_size) {
    INPUT(ranks, 8 * 1024, ranks_size);
    INPUT(rungs, 4 * 255, rungs_size);
    const fk_table table = {.levels = levels, .length = length, .rung_count = rung_count, .ranks = ranks, .rungs = rungs};
    if (rungs_match_ranks(&table)) Frama_C_show_each_accepted();
}

void main(void) {
    //@ loop unroll 300;
    for (size_t size = 0; size < LEAST; size++) refuse(size, size, ANY(0, 255), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST, MOST), MOST, ANY(0, 2), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST, MOST), MOST, ANY(11, 255), ANY(0, 255), ANY(0, 255));
    refuse(ANY(LEAST, MOST), MOST, ANY(0, 255), 0, ANY(0, 255));
    refuse(ANY(LEAST, MOST), MOST, ANY(0, 255), ANY(9, 255), ANY(0, 255));
    refuse(ANY(LEAST, MOST), MOST, ANY(0, 255), ANY(0, 255), 0);
    //@ loop unroll 300;
    for (int levels = 1; levels <= 8; levels++) try_edges(levels);
    //@ loop unroll 300;
    for (int shape = 0; shape < 8 * 8; shape++) {
        const int levels = 1 + shape % 8, length = 8 << shape / 8;
        try_ranks(levels, length, levels * length, ANY(1, 255), 4 * 255);
    }
    //@ loop unroll 300;
    for (int rungs = 1; rungs <= 255; rungs++) try_ranks(ANY(1, 8), ANY(8, 1024), 8 * 1024, rungs, 4 * rungs);
}
#endif
