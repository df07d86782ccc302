// Exact count of the words of least row weight in one coset of a source PAC code. No partial order is assumed.
//
// A word led by row i has that row's weight only if its other rows are some of those with exactly one bit outside i,
// each with the rows that it drags along. The walk visits the later rows in index order and drops a branch as soon as
// a frozen row disagrees with the convolution.
#include <stdint.h>
#include <string.h>

#define WORDS 16 // of 64 rows

typedef struct {
    const uint8_t *is_key;
    uint32_t feedback;
    unsigned leader, last_test, words;
} coset;

static int is_choice(unsigned leader, unsigned row) {
    const unsigned outside = row & ~leader;
    return outside && !(outside & (outside - 1));
}

static void add_row(const coset *c, uint64_t *rows, unsigned row) {
    const unsigned outside = row & ~c->leader;
    for (unsigned word = c->leader >> 6; word <= row >> 6; word++) {
        for (uint64_t left = rows[word]; left; left &= left - 1) {
            const unsigned other = 64 * word + (unsigned)__builtin_ctzll(left);
            if (other >= row) break;
            if (other & outside) continue;
            const unsigned dragged = (~c->leader & (row | other)) | (row & other);
            rows[dragged >> 6] ^= 1ull << (dragged & 63);
        }
    }
    rows[row >> 6] |= 1ull << (row & 63);
}

// `rows` holds the word's rows other than the leader; `convolution` is what its past adds to the coming v bits.
static uint64_t walk(const coset *c, uint64_t *rows, unsigned row, uint32_t convolution) {
    uint64_t count = 0;
    for (; row <= c->last_test; row++) {
        uint32_t u = rows[row >> 6] >> (row & 63) & 1;
        if (!is_choice(c->leader, row)) {
            if (!c->is_key[row] && u != (convolution & 1)) return count;
        } else if (c->is_key[row]) {
            uint64_t branch[WORDS];
            memcpy(branch, rows, c->words * sizeof *rows);
            add_row(c, branch, row);
            count += walk(c, branch, row + 1, convolution >> 1 ^ c->feedback);
        } else if (convolution & 1) {
            add_row(c, rows, row);
            u = 1;
        }
        convolution = convolution >> 1 ^ u * c->feedback;
    }
    return count + 1;
}

// At most 2^35 for 1024 rows.
uint64_t count_coset(const uint8_t *is_key, unsigned length, uint32_t polynomial, unsigned leader) {
    coset c = {is_key, polynomial >> 1, leader, leader, (length + 63) / 64};
    uint64_t rows[WORDS] = {0};
    unsigned free_choices = 0;
    for (unsigned row = leader + 1; row < length; row++) {
        if (!is_key[row] && !is_choice(leader, row)) c.last_test = row;
    }
    for (unsigned row = c.last_test + 1; row < length; row++) free_choices += is_key[row] && is_choice(leader, row);
    return walk(&c, rows, leader + 1, c.feedback) << free_choices;
}
