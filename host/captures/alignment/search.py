"""Chooses how two captures' rows pair, and says what that choice gives away about their samples."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...coding.progress import progress_bar
from ..readers.capture import Capture
from ..readers.options import Reading
from .features import above_noise, correlations, detrended, shared, surprises
from .path import Floats, Numbers, Track, by_correlation, by_distance, clear_offset, follow, on_grid
from .public import Grid, Indices, has_gaps, public_grids
from .slips import Slips, slip_bits

_FEWEST_ROWS = 32
_MOST_GRIDS = 8
# The first public pairing takes 15/16 of the code's probability, which costs under a tenth of a bit and is not counted.
# The others share the rest: the k-th has 2^-k of it, and one bit says whether a list of slips follows.
_DEPARTURE_BITS = 4
# A key gets about two thirds of the information that rows share, so a bit that is told must win one and a half.
_WORTH = 1.5
_MARGIN = 16  # bits by which another pairing must beat the first; chance does that once in 65,000 captures
_TRUST_IN_NUMBERS = 1.1  # sequence numbers are overruled only by a pairing that is worth this many times as much
_PASSES = 7  # over the rows in a search, at most


@dataclass(frozen=True)
class Alignment:
    """The rows of each capture that are the same probes."""

    ours: Indices
    theirs: Indices
    basis: str
    paid_bits: int = 0
    slips: int = 0
    shared_bits: float = 0  # roughly, in the strongest components
    could_share: float = 0  # the same for the best pairing found, even if that was not used

    @property
    def worth(self) -> float:
        return self.shared_bits - _WORTH * self.paid_bits


class _Search:
    """Looks for slips along one grid, in the levels of both sides."""

    def __init__(self, grid: Grid, levels: tuple[Floats, Floats], advance: Callable[[int], object]) -> None:
        self.grid, self.levels, self.advance = grid, levels, advance
        self.slots = grid.ours - grid.ours.min(), grid.theirs - grid.theirs.min()
        self.plain_offset = int(grid.ours.min() - grid.theirs.min())
        self.rows = int(self.slots[0].max()) + 1
        self.surprises = surprises(levels[0]), surprises(levels[1])

    def pairs(self, slips: Slips, among: np.ndarray | None = None) -> tuple[Indices, Indices]:
        partners, paired = slips.partners()
        ours = np.flatnonzero((paired if among is None else paired & among)[self.slots[0]])
        _, rows, theirs = np.intersect1d(partners[self.slots[0][ours]], self.slots[1], return_indices=True)
        return ours[rows], theirs

    def _follow(self, alike: Floats, start: int, slips: int, reverse: bool = False) -> Track:
        ours, theirs = (on_grid(by_correlation(x, alike), at) for x, at in zip(self.surprises, self.slots, strict=True))
        theirs = theirs[::-1].copy() if reverse else theirs
        return follow(ours, theirs, start, _WORTH * slip_bits(self.rows, slips), self.advance)

    def _first_tracks(self) -> Iterator[Track]:
        """With a sharp model and a blunt one, from each offset at which the captures may start."""
        width = self.surprises[0].shape[1]
        plain = [on_grid(by_distance(x, 0), at) for x, at in zip(self.surprises, self.slots, strict=True)]
        far = [offset for offset in (clear_offset(*plain),) if offset is not None and abs(offset) > _FEWEST_ROWS]
        for start, alike in itertools.product([0, *far], (0.85, 0.45)):
            yield self._follow(np.full(width, alike), start, self.rows // 64)

    def _by_levels(self, slips: Slips, track: Track, alike: Floats) -> Slips:
        """The slips that the levels themselves bear out, now that the noise between the sides is known.

        A lost row spoils the next surprises, but the levels match up to the last row. And their differences are
        independent, as the scores assume, where surprises still echo each other and so invite slips that are not there.
        """
        rows = self.pairs(slips, track.matched)
        ours, theirs = (detrended(side[:, alike >= alike.max() / 2]) for side in self.levels)
        theirs = theirs * (ours[rows[0]].std(axis=0) + 1e-30) / (theirs[rows[1]].std(axis=0) + 1e-30)
        errors = (ours[rows[0]] - theirs[rows[1]]) ** 2
        noise = np.sqrt(np.minimum(errors, 2 * np.quantile(errors, 0.9, axis=0)).mean(axis=0))
        noise += 0.02 * ours.std(axis=0) + 1e-30
        reward = max(float(track.gains.sum()) / len(rows[0]), 0.5)
        sides = [
            on_grid(by_distance(above_noise(x / noise), reward), at)
            for x, at in zip((ours, theirs), self.slots, strict=True)
        ]
        price = _WORTH * slip_bits(self.rows, len(slips.starts))
        return Slips.of(follow(sides[0], sides[1], int(slips.offsets[0]), price, self.advance).offsets)

    def candidates(self) -> list[Slips]:
        """Lists of slips that the samples bear out; none if they could be chance."""
        track = max(self._first_tracks(), key=lambda found: found.score)
        rough = Slips.of(track.offsets)
        rows = self.pairs(rough, track.matched)
        if track.score < _MARGIN or len(rows[0]) < _FEWEST_ROWS or (track.offsets == self.plain_offset).all():
            return []
        alike, start = correlations(self.surprises[0][rows[0]], self.surprises[1][rows[1]]), int(rough.offsets[0])
        track = self._follow(alike, start, len(rough.starts))
        fine = Slips.of(track.offsets)
        # Their series backwards has the same statistics and nothing in common with ours: it shows what chance gains.
        decoy = self._follow(alike, start, len(rough.starts), reverse=True)
        if (
            track.score < 2 * max(decoy.score, 0) + 2 * _MARGIN
            or len(self.pairs(fine, track.matched)[0]) < _FEWEST_ROWS
        ):
            return []
        exact = self._by_levels(fine, track, alike)
        return [exact, exact.from_start()] if 0 < exact.starts[1:2].sum() < 4 * _FEWEST_ROWS else [exact]


def _judged(
    rows: tuple[Indices, Indices], levels: tuple[Floats, Floats], basis: str, bits: float
) -> tuple[Alignment, float]:
    """The pairing with what it shares, and the share of its rows that bear it out."""
    if len(rows[0]) < _FEWEST_ROWS:
        return Alignment(*rows, basis, math.ceil(bits)), 0
    track = shared(levels[0][rows[0]], levels[1][rows[1]])
    return Alignment(*rows, basis, math.ceil(bits), 0, track.score), float(track.matched.mean())


def _same(first: Numbers, second: Numbers) -> bool:
    return np.array_equal(first - first[0], second - second[0])


def align(alice: Capture, bob: Capture, levels: tuple[Floats, Floats], reading: Reading) -> Alignment:
    """The first public pairing, unless another, with or without slips, gains more than it costs to tell.

    Args:
        alice: her capture.
        bob: his.
        levels: a few components of each, with a row for each of the capture's.
        reading: whether the samples may be used at all, and whether progress shows.
    """
    grids: list[Grid] = []
    found: list[Alignment] = []
    for grid in itertools.islice(public_grids(alice, bob), _MOST_GRIDS):
        rows = grid.rows()
        bits = _DEPARTURE_BITS + len(grids) + 2 if found else 0
        grids.append(grid)
        if len(rows[0]) and not any(
            np.array_equal(rows[0], f.ours) and np.array_equal(rows[1], f.theirs) for f in found
        ):
            alignment, borne_out = _judged(rows, levels, grid.basis, bits)
            found.append(alignment)
            numbered = grid.basis == "number" and (has_gaps(grid.ours) or has_gaps(grid.theirs))
            if len(found) == 1 and numbered and borne_out > 0.98 and alignment.shared_bits > 4 * _MARGIN:
                return alignment
    if not found:  # every row of one side has a damaged partner
        return Alignment(np.empty(0, np.intp), np.empty(0, np.intp), "place")
    searched: list[Grid] = []
    for rank, grid in enumerate(grids if min(map(len, levels)) >= _FEWEST_ROWS else [], 1):
        if not grid.searchable or any(_same(grid.ours, g.ours) and _same(grid.theirs, g.theirs) for g in searched):
            continue
        searched.append(grid)
        with progress_bar(_PASSES * int(np.ptp(grid.ours) + 1), "aligning", "", reading.progress) as bar:
            search = _Search(grid, levels, bar.update)
            for slips in search.candidates():
                alignment, _ = _judged(search.pairs(slips), levels, grid.basis, _DEPARTURE_BITS + rank + 1 + slips.bits)
                count = len(slips.starts) - int(slips.offsets[0] == search.plain_offset)
                found += [dataclasses.replace(alignment, slips=count)] if count and len(alignment.ours) else []
    best = max(found, key=lambda alignment: alignment.worth)
    trust = _TRUST_IN_NUMBERS if found[0].basis == "number" else 1
    if best.worth < max(trust * found[0].worth + _MARGIN, 2 * _MARGIN):
        best = found[0]
    return dataclasses.replace(best if reading.align else found[0], could_share=best.shared_bits)
