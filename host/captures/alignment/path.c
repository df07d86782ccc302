/* The likeliest way in which two series run side by side, when each may lack rows that the other has.
 *
 * This is Gotoh's alignment with affine gaps, within a band of offsets: our row i may match their row i + offset. One
 * state is added, in which the rows run on in step but tell nothing, as when the channel stands still. Without it the
 * path would wander through such a stretch in search of chance matches. Scores and prices are in bits. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const float *rows; /* for each row, `width` coordinates and then its own part of a match's score; NaN if absent */
    int64_t count;
} series;

typedef struct {
    float slip;  /* for changing the offset by one */
    float wider; /* for each further row of the same slip */
    float rest;  /* for entering a stretch that tells nothing */
    float worst; /* the lowest score of a match, since any row may be an outlier */
} prices;

/* How each cell of the band was reached. */
enum {
    JUMPED = 1,
    JUMP_WIDENED = 2,
    AFTER_SKIP = 4,
    AFTER_REST = 8,
    SKIP_WIDENED = 16,
    REST_WENT_ON = 32,
    RESTING_IS_BETTER = 64
};
/* What became of one of our rows. */
enum { MATCHED, RESTED, SKIPPED };

#define UNREACHABLE (-1e30f)

static inline float match_score(const float *ours, const series *theirs, int64_t row, int width, float worst)
{
    if (row < 0 || row >= theirs->count)
        return 0;
    const float *other = theirs->rows + row * (width + 1);
    float score = ours[width] + other[width];
    for (int k = 0; k < width; k++)
        score -= (ours[k] - other[k]) * (ours[k] - other[k]);
    return isnan(score) ? 0 : score < worst ? worst : score;
}

/* Aligns `count` of our rows from `first` on, with offsets from `lowest` to `lowest + band - 1`, starting at `start`.
 * Needs `trace` of count * band bytes and `work` of 3 * (band + 1) floats. Fills each row's offset, its fate, and the
 * score that it earned. Returns the path's score less its prices. */
float find_path(const series *ours, const series *theirs, int width, int64_t first, int count, int64_t lowest, int band,
                int64_t start, const prices *price, uint8_t *trace, float *work, int64_t *offsets, uint8_t *fates,
                float *gains)
{
    float *matched = work, *skipped = work + band + 1, *rested = work + 2 * (band + 1);
    for (int at = 0; at <= band; at++) {
        int64_t below = start - lowest - at;
        matched[at] = UNREACHABLE;
        rested[at] = below == 0 ? 0 : UNREACHABLE;
        skipped[at] = below > 0 ? -price->slip - price->wider * (float)(below - 1) : UNREACHABLE;
    }
    for (int i = 0; i < count; i++) {
        const float *row = ours->rows + (first + i) * (width + 1);
        float jump = UNREACHABLE, left = UNREACHABLE; /* the best that passes over their rows, and the cell before */
        for (int at = 0; at < band; at++) {
            unsigned how = 0;
            float before = matched[at];
            if (skipped[at] > before)
                before = skipped[at], how = AFTER_SKIP;
            if (rested[at] > before)
                before = rested[at], how = AFTER_REST;

            float opened = left - price->slip, widened = jump - price->wider;
            jump = widened > opened ? widened : opened;
            how |= (widened > opened ? JUMP_WIDENED : 0u) | (jump > before ? JUMPED : 0u);
            left = before;

            float tired = matched[at] - price->rest;
            how |= rested[at] >= tired ? REST_WENT_ON : 0u;
            rested[at] = rested[at] >= tired ? rested[at] : tired;

            /* Passing over one of our rows lowers the offset, so it comes from the cell above, not yet updated. */
            float above = matched[at + 1] > rested[at + 1] ? matched[at + 1] : rested[at + 1];
            opened = above - price->slip, widened = skipped[at + 1] - price->wider;
            how |= widened > opened ? SKIP_WIDENED : 0u;
            skipped[at] = widened > opened ? widened : opened;

            float score = match_score(row, theirs, first + i + lowest + at, width, price->worst);
            matched[at] = (jump > before ? jump : before) + score;
            how |= rested[at] > matched[at] ? RESTING_IS_BETTER : 0u;
            trace[(size_t)i * (size_t)band + (size_t)at] = (uint8_t)how;
        }
    }
    int at = (int)(start - lowest), fate = RESTED;
    float best = rested[at];
    for (int k = 0; k < band; k++) {
        if (matched[k] > best)
            best = matched[k], at = k, fate = MATCHED;
        if (rested[k] > best)
            best = rested[k], at = k, fate = RESTED;
    }
    for (int i = count - 1; i >= 0; i--) {
        const uint8_t *how = trace + (size_t)i * (size_t)band;
        const float *row = ours->rows + (first + i) * (width + 1);
        offsets[i] = lowest + at, fates[i] = (uint8_t)fate;
        gains[i] = fate == MATCHED ? match_score(row, theirs, first + i + lowest + at, width, price->worst) : 0;
        if (fate == RESTED) {
            fate = how[at] & REST_WENT_ON ? RESTED : MATCHED;
        } else if (fate == SKIPPED) {
            int widened = how[at] & SKIP_WIDENED;
            at += at + 1 < band;
            fate = widened ? SKIPPED : i && how[at - band] & RESTING_IS_BETTER ? RESTED : MATCHED;
        } else {
            if (how[at] & JUMPED)
                while (at > 0 && how[at--] & JUMP_WIDENED) {}
            fate = how[at] & AFTER_REST ? RESTED : how[at] & AFTER_SKIP ? SKIPPED : MATCHED;
        }
    }
    return best;
}
