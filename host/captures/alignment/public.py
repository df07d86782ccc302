"""Pairings that follow from what is public, and so cost nothing: by number, time, schedule or place."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.special import ndtri

from ..readers.capture import Capture
from ..readers.clocks import unwrapped_counters
from ..readers.contexts import numbered
from .path import Floats, Numbers, by_correlation, by_distance, clear_offset, follow, on_grid
from .slips import Slips

Indices = NDArray[np.intp]
_SLIP_PRICE = 8.0  # bits; nothing is paid here, but the path must not follow chance
_CONVINCING = 48  # bits that a match of gaps or schedules must gain
_NEIGHBOURS = 15  # matched rows over which the difference of two clocks is smoothed
_SPARSEST = 8  # slots for each row, at most, in a grid that is searched


@dataclass(frozen=True)
class Grid:
    """Each side's rows on a line of slots, one for each probe. Equal slots are one probe, but for slips."""

    ours: Numbers
    theirs: Numbers
    basis: str  # "number", "time", "schedule" or "place"

    def rows(self) -> tuple[Indices, Indices]:
        """The rows in equal slots."""
        return np.intersect1d(self.ours, self.theirs, return_indices=True)[1:]

    @property
    def searchable(self) -> bool:
        """Whether the slots are dense enough to search along."""
        return all(np.ptp(slots) < _SPARSEST * len(slots) for slots in (self.ours, self.theirs))


def _of_rows(ours: Indices, theirs: Indices, sizes: tuple[int, int], basis: str) -> Grid:
    """A grid that pairs just these rows. The others lie far apart, so that it is never searched."""
    slots = [-(_SPARSEST + 1) * (2 * np.arange(size) + side + 2 * max(sizes)) for side, size in enumerate(sizes)]
    slots[0][ours] = slots[1][theirs] = np.arange(len(ours))
    return Grid(slots[0], slots[1], basis)


def _common_schedules(alice: Capture, bob: Capture) -> list[NDArray[np.uint32]] | None:
    """Each side's contexts, from the columns that both have, if they vary."""
    theirs = {name.lower(): values for name, values in bob.contexts.items()}
    pairs = [(values, theirs[name.lower()]) for name, values in alice.contexts.items() if name.lower() in theirs]
    if not (pairs := [pair for pair in pairs if np.ptp(pair[0]) and np.ptp(pair[1])]):
        return None
    both = numbered([np.concatenate(pair) for pair in pairs], len(alice.values) + len(bob.values))
    return [both[: len(alice.values)], both[len(alice.values) :]]


def probe_numbers(alice: Capture, bob: Capture) -> list[Numbers]:
    """Both sides' sequence numbers, without wraps and in steps of one."""
    step = max(int(np.gcd.reduce(np.concatenate([np.diff(side.positions) for side in (alice, bob)]), initial=0)), 1)
    return unwrapped_counters([side.positions // step for side in (alice, bob)])


def _by_number(alice: Capture, bob: Capture) -> Grid:
    ours, theirs = probe_numbers(alice, bob)
    # A number may stand for a whole sweep, with a row for each channel.
    if 5 * len(np.unique(ours)) < 4 * len(ours) and (schedules := _common_schedules(alice, bob)):
        kinds, first, groups = np.unique(np.concatenate(schedules), return_index=True, return_inverse=True)
        turns = np.argsort(np.argsort(first))[groups]
        ours, theirs = ours * len(kinds) + turns[: len(ours)], theirs * len(kinds) + turns[len(ours) :]
    return Grid(ours, theirs, "number")


def _beat(times: Floats) -> tuple[float, Numbers] | None:
    """The period and each row's beat, if the probes keep one. Counting gap by gap makes a drift harmless."""
    gaps = np.diff(times)
    forward = gaps[gaps > 0]
    period = float(np.median(forward[forward <= 1.5 * np.quantile(forward, 0.25)]))
    beats = np.round(np.clip(gaps / period, -1e9, 1e9))
    if np.mean((np.abs(gaps / period - beats) < 0.25) & (beats > 0)) < 0.85:
        return None
    return period, np.r_[0, np.cumsum(beats)].astype(np.int64)


def _normal_scores(values: Floats) -> Floats:
    """A column with the same order and a normal distribution. Equal values stay equal."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(ndtri((np.cumsum(counts) - counts / 2) / len(values))[groups, None])


def _on_beat(times: tuple[Floats, Floats], period: float, beats: tuple[Numbers, Numbers]) -> Iterator[Grid]:
    """A steady beat leaves the offset open. The sender's jitter may tell it; else the clocks, or a common start."""
    offsets = [0]
    if times[1][0] < times[0][-1] and times[0][0] < times[1][-1]:
        offsets.insert(0, round((times[0][0] - times[1][0]) / period))
    if Grid(*beats, "time").searchable and min(slots.min() for slots in beats) >= 0:
        jitter = [
            np.round(np.diff(t, prepend=t[0]) / period - np.diff(b, prepend=0), 6)
            for t, b in zip(times, beats, strict=True)
        ]
        marks = [on_grid(by_distance(_normal_scores(j), 0), b) for j, b in zip(jitter, beats, strict=True)]
        if min(len(np.unique(j)) for j in jitter) > 8 and (found := clear_offset(*marks)) is not None:
            offsets.insert(0, found)
    return (Grid(beats[0], beats[1] - offset, "time") for offset in dict.fromkeys(offsets))


def _nearest(targets: Floats, among: Floats) -> Indices:
    order = np.argsort(among, kind="stable")
    return order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, targets)]


def _coinciding(ours: Floats, theirs: Floats, tolerance: float) -> Grid:
    """Pairs the rows that are each other's nearest in time."""
    partners = _nearest(ours, theirs)
    mutual = _nearest(theirs, ours)[partners] == np.arange(len(ours))
    rows = np.flatnonzero(mutual & (np.abs(theirs[partners] - ours) <= tolerance))
    return _of_rows(rows, partners[rows], (len(ours), len(theirs)), "time")


def _off_beat(ours: Floats, theirs: Floats) -> Iterator[Grid]:
    """Irregular gaps are a signature. Where it matches, it shows how the clocks differ, whatever the drift."""
    usual = max(float(np.median(np.diff(times))) for times in (ours, theirs))
    gaps = [_normal_scores(np.diff(times, prepend=times[0])) for times in (ours, theirs)]
    track = follow(by_correlation(gaps[0], np.array([0.97])), by_correlation(gaps[1], np.array([0.97])), 0, _SLIP_PRICE)
    partners, paired = Slips.of(track.offsets).partners()
    rows = np.flatnonzero(paired & (track.gains > 0) & (partners >= 0) & (partners < len(theirs)))
    if track.score > _CONVINCING + len(rows) / 4 and len(rows) > 16:
        ahead = theirs[partners[rows]] - ours[rows]
        tolerance = min(usual / 2, 8 * float(np.median(np.abs(np.diff(ahead)))) + usual / 50)
        # A chance match of one gap gives a lead that its neighbours do not share.
        agreed = np.abs(ahead - median_filter(ahead, _NEIGHBOURS, mode="mirror")) <= tolerance
        agreed &= minimum_filter1d(np.abs(np.diff(ahead, prepend=ahead[0])) <= tolerance, 4)
        if agreed.sum() > _NEIGHBOURS:
            times, ahead = ours[rows[agreed]], ahead[agreed]
            drift = (ahead[-1] - ahead[0]) / max(times[-1] - times[0], usual)
            wander = median_filter(ahead - drift * (times - times[0]), _NEIGHBOURS, mode="mirror")
            yield _coinciding(ours + drift * (ours - times[0]) + np.interp(ours, times, wander), theirs, tolerance)
    if theirs[0] < ours[-1] and ours[0] < theirs[-1]:
        delay = np.median(theirs[_nearest(ours, theirs)] - ours)
        yield _coinciding(ours + np.clip(delay, -usual / 2, usual / 2), theirs, usual / 2)


def _by_time(alice: Capture, bob: Capture) -> Iterator[Grid]:
    if alice.times is None or bob.times is None or min(len(alice.times), len(bob.times)) < 8:
        return
    ours, theirs = alice.times, bob.times
    paces = [float(np.median(np.diff(times))) for times in (ours, theirs)]
    if not min(paces) > 0:
        return
    theirs = theirs * 1000.0 ** round(np.log10(paces[0] / paces[1]) / 3 / 1.3)  # one side's unit may be misjudged
    if (first := _beat(ours)) and (second := _beat(theirs)) and abs(first[0] / second[0] - 1) < 0.1:
        yield from _on_beat((ours, theirs), first[0], (first[1], second[1]))
    else:
        yield from _off_beat(ours, theirs)


def _by_schedule(alice: Capture, bob: Capture, plain: Grid) -> Iterator[Grid]:
    """Where both sides logged a changing channel, a lost packet shows in that column."""
    if not (schedules := _common_schedules(alice, bob)):
        return
    ours, theirs = schedules
    rows = plain.rows()
    if len(rows[0]) and np.mean(ours[rows[0]] == theirs[rows[1]]) > 0.995:
        return
    groups = np.unique(np.concatenate(schedules), return_inverse=True)[1]
    # Ranks spaced this widely give any mismatch the worst score, and a match one bit.
    marks = np.column_stack([4.0 * groups, np.full(len(groups), 0.5)]).astype(np.float32)
    track = follow(marks[: len(ours)], marks[len(ours) :], 0, _SLIP_PRICE / 4)
    partners, paired = Slips.of(track.offsets).partners()
    found = np.flatnonzero(paired & (partners >= 0) & (partners < len(theirs)))
    found = found[ours[found] == theirs[partners[found]]]
    if track.score > _CONVINCING + len(found) / 2 and len(found) > min(len(ours), len(theirs)) / 2:
        yield _of_rows(found, partners[found], (len(ours), len(theirs)), "schedule")


def has_gaps(numbers: Numbers) -> bool:
    """Whether these numbers can be the sender's. A receiver's own count of packets never skips."""
    return bool((np.abs(np.diff(numbers)) != 1).any())


def public_grids(alice: Capture, bob: Capture) -> Iterator[Grid]:
    """Each public way to pair the rows, the most trustworthy first. The last is by place, which always works."""
    ours, theirs = (side.positions if side.places is None else side.places for side in (alice, bob))
    places = Grid(ours, theirs, "place")
    counted = _by_number(alice, bob) if alice.numbered and bob.numbered else None
    gaps = counted is not None and (has_gaps(counted.ours) or has_gaps(counted.theirs))
    if counted and gaps:
        yield counted
    schedules = list(_by_schedule(alice, bob, counted or places))
    if counted and not gaps and not schedules and np.array_equal(counted.ours, counted.theirs):
        yield counted
    yield from _by_time(alice, bob)
    yield from schedules
    if counted and not gaps:
        yield counted
    yield places
