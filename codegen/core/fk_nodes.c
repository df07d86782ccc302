// What the list decoder does to one node of its tree, for all paths. Most of Bob's time is spent in these loops.
// Those that work on words treat four bytes at once. Each says what it does to one byte, and fk_small_child() is the
// plain form of the two hardest.
//
// FK_SETTLE stands only in the loops that decide Bob's budget for his slowest key. Without it GCC gives each array a
// pointer of its own and interleaves the steps, and a Cortex-M0 runs out of registers.
#include "fk_walk.h"

#if FK_DECODER

#define SIGNS (FK_LLR_SIGN * FK_EACH_BYTE)

// Both the LLRs and the labels are arrays of words, and nodes of four bytes or more begin on one.
static inline uint32_t *word_at(const uint8_t *bytes) { return (uint32_t *)(uintptr_t)bytes; }

// 0x7f in each byte whose sign bit is set.
static inline uint32_t widen(uint32_t signs) { return signs - (signs >> FK_SIGN_AT); }

// The min-sum f. For each byte, with a from the parent's first half and b from its second:
//     out = sign(a) * sign(b) * min(|a|, |b|)
void fk_left_child(const fk_walk *w) {
    uint8_t *const out = w->llrs + w->size;
    const uint8_t *const upper = out + w->size, *const lower = upper + w->size;
    int32_t i = w->size - w->step;
    uint32_t signs = SIGNS;
    do {
        uint32_t a = *word_at(upper + i), b = *word_at(lower + i);
        const uint32_t sign = b & signs;
        a ^= sign, b ^= sign;                           // a now has the product of the signs, and b has none
        uint32_t b_is_less = ((a | signs) - b) & signs; // 128 + |a| - |b| keeps its top bit if |b| <= |a|
        b ^= a;
        *word_at(out + i) = a ^ (b & widen(b_is_less)); // in those bytes, |b| replaces |a|
    } while ((i -= w->step) >= 0);
}

// The saturating g. For each byte, with s the left child's partial sum:
//     out = clamp(b + (s ? -a : a), -127, 127)
// Where the two terms have the same sign, their magnitudes add, and a carry is an overflow. Where they are opposed,
// this adds 127 - |a| to |b|. A carry then means that |b| is larger: the sign turns, and the sum is 1 too low. With no
// carry, the sum is the complement of |a| - |b|.
void fk_right_child(const fk_walk *w) {
    uint8_t *const out = w->llrs + w->size;
    const uint8_t *const upper = out + w->size, *const lower = upper + w->size, *left_sums = w->sums - w->size;
    int32_t i = w->size - w->step;
    FK_SETTLE(left_sums);
    do {
        uint32_t sum = *word_at(upper + i), signs = SIGNS;
        FK_SETTLE(signs);
        const uint32_t sign = ((*word_at(left_sums + i) << w->to_sign) ^ sum) & signs;
        sum &= ~signs;
        FK_SETTLE(sum);
        const uint32_t b = *word_at(lower + i), opposed = (b ^ sign) & signs;
        sum ^= widen(opposed);
        sum += b & ~signs;
        uint32_t carry = sum & signs;
        const uint32_t turned = carry & opposed, overflow = carry ^ turned;
        sum += turned >> FK_SIGN_AT;
        *word_at(out + i) = ((sum ^ widen(opposed ^ turned)) | widen(overflow)) ^ overflow ^ sign;
        FK_SETTLE(i);
    } while ((i -= w->step) >= 0);
}

void fk_small_child(const fk_walk *w) {
    uint8_t *const out = w->llrs + w->size;
    int32_t i = w->size - 1;
    do {
        int32_t a = out[w->size + i];
        const int32_t b = out[2 * w->size + i], size_a = a & FK_LLR_LIMIT, size_b = b & FK_LLR_LIMIT;
        if (w->start & w->size) { // a right child
            a ^= w->sums[i - w->size] >> w->level << FK_SIGN_AT;
            if ((a ^ b) < FK_LLR_SIGN) a += fk_min(size_b, FK_LLR_LIMIT - size_a);
            else a = size_a > size_b ? a - size_b : b - size_a;
        } else {
            a = ((a ^ b) & FK_LLR_SIGN) + fk_min(size_a, size_b);
        }
        out[i] = (uint8_t)a;
    } while (--i >= 0);
}

// For each byte i with (i & half) == 0: sums[i] ^= sums[i + half], in the level's bit alone.
void fk_butterfly(const fk_walk *w, int32_t half) {
    uint8_t *const low = w->sums;
    const uint8_t *high = low + half;
    const uint32_t mask = w->level_bits;
    const int32_t step = w->step;
    int32_t i = w->size;
    FK_SETTLE(high);
    if (half < FK_WORD) {
        i--;
        do {
            i &= ~half;
            low[i] ^= (uint8_t)(high[i] & mask);
            FK_SETTLE(i);
        } while (--i >= 0);
        return;
    }
    i -= step;
    do {
        i &= ~half;
        const uint32_t sum = (*word_at(high + i) & mask) ^ *word_at(low + i);
        FK_SETTLE(i);
        *word_at(low + i) = sum;
    } while ((i -= step) >= 0);
}

// Bit k of a path's convolution is what its u bits so far add to the v bit k places on. So u = v ^ (convolution & 1).
void fk_deconvolve(const fk_walk *w) {
    uint8_t *end = w->sums + w->size;
    const uint8_t *const frozen = w->bits + (w->start >> w->width_shift);
    fk_path *path = w->first;
    do {
        const uint8_t *v = frozen;
        uint32_t pending = path->convolution;
        int32_t i = -w->size;
        do {
            const uint32_t set = (pending ^ (uint32_t)*v++ >> w->level) << 31;
            pending >>= 1;
            if (set) pending ^= w->feedback, end[i] |= (uint8_t)w->level_bits;
        } while ((i += w->width) < 0);
        path->convolution = pending;
        end++;
    } while (++path != w->end);
}

void fk_convolve(const fk_walk *w) {
    const uint8_t *end = w->sums + w->size;
    fk_path *path = w->first;
    do {
        uint32_t pending = path->convolution;
        int32_t i = -w->size;
        do {
            pending >>= 1;
            if (end[i] >> w->level) pending ^= w->feedback;
        } while ((i += w->width) < 0);
        path->convolution = pending;
        end++;
    } while (++path != w->end);
}

// For each position whose partial sum differs from its LLR's sign: metric += |LLR|.
void fk_charge(const fk_walk *w) {
    const uint8_t *sums = w->sums, *llrs = w->llrs + w->size;
    fk_path *path = w->first;
    do {
        int32_t metric = path->metric, i = w->size - w->width;
        do {
            const int32_t against = llrs[i] ^ sums[i] >> w->level << FK_SIGN_AT;
            if (against > FK_LLR_SIGN) metric += against - FK_LLR_SIGN;
        } while ((i -= w->width) >= 0);
        path->metric = fk_capped(metric);
        sums++, llrs++;
    } while (++path != w->end);
}

// For each byte: partial sum = LLR < 0. A zero gives 0, whatever its sign.
void fk_decide(const fk_walk *w) {
    uint8_t *const sums = w->sums;
    const uint8_t *const llrs = w->llrs + w->size;
    int32_t i = w->size;
    if (i < FK_WORD) {
        while (i--) {
            if (llrs[i] > FK_LLR_SIGN) sums[i] |= (uint8_t)w->level_bits;
        }
        return;
    }
    i -= w->step;
    do {
        uint32_t sizes = ~SIGNS;
        const uint32_t llr = *word_at(llrs + i),
                       nonzero = (llr & sizes) + sizes; // 127 + |LLR| carries unless that is 0
        *word_at(sums + i) |= (nonzero & llr & ~sizes) >> w->to_sign;
    } while ((i -= w->step) >= 0);
}

int fk_may_fork(const fk_walk *w, int32_t bar) {
    const uint8_t *llrs = w->llrs + w->size;
    const fk_path *path = w->first;
    const int32_t width = w->width;
    do {
        const int32_t room = bar - path->metric;
        int32_t i = w->size - width;
        if (room > 0) do {
                if ((llrs[i] & FK_LLR_LIMIT) < room) return 1;
            } while ((i -= width) >= 0);
        llrs++;
    } while (++path != w->end);
    return bar > FK_METRIC_LIMIT; // then a capped metric is below it
}

// Copies one path's byte of each row. It takes two rows at a time, so for a single row it also copies the next.
FK_HOT static void copy_lane(uint8_t *to, ptrdiff_t source, int32_t size, int32_t width) {
    const uint8_t *from = to + source, *next_from = from + width;
    uint8_t *next_to = to + width;
    int32_t i = (size - width) & ~width;
    do {
        to[i] = from[i];
        next_to[i] = next_from[i];
        FK_SETTLE(i);
    } while ((i -= 2 * width) >= 0);
}

// Of the LLRs, only the node's own are needed, and those of ancestors whose right child is still to come.
void fk_copy_path(fk_path *to, const fk_path *from, const fk_walk *w) {
    const ptrdiff_t lane = to - w->first, source = from - to;
    to->convolution = from->convolution, to->metric = from->metric, to->twin = from->twin;
    copy_lane(w->labels + lane, source, w->length, w->width);
    for (int32_t size = w->size; size <= w->length; size *= 2) {
        if (!(2 * w->start & size)) copy_lane(w->llrs + size + lane, source, size, w->width);
    }
}

#endif
