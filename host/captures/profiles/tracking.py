"""How much of a fading capture someone can foresee by tracking the complex gains of its paths.

The gains bring z = 2 * Doppler * averaged rows * freedom / components new real numbers for each sample. Where z is
small the samples pin the gains down, and a Kalman filter on them beats every linear predictor of the samples.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ....device.terms import ALL_FRESH, LINEAR_SOURCE
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from .conditioning import changes, cosine_basis, levels_of, lively
from .multipath import most_components, possible_powers

# The filter takes a share of (0.55 / z)^2 of what linear predictors leave, from 10 to 40 dB; this adds a margin.
_TRACKED = 0.6
# Samples of Rayleigh fading that correlate by r have (1 - r) / r = 40 (Doppler * averaged rows)^2, or less.
_RAYLEIGH_SLOPE = 40
_LEAST_STALE = 0.12  # what that rule takes of samples that are far apart, since the power keeps a long memory
_HALF_DECAY = 0.179  # Doppler times the lag at which the power's correlation, J0 squared, is a half
_SHADOW_LIVES = 16  # what lasts this many half-lives is shadowing
_LIFE_MARGIN = 1.2  # dividing that out shortens the half-life of Rayleigh fading by this,
_M_MARGIN = 1.4  # and raises its m, which is 1, up to this
_RAYLEIGH_RIPPLE = 0.4  # the least variance that three Rayleigh paths or more give the power across a band
_IN_BAND = 0.05  # of the usual level of the power's spectrum; Rayleigh fading is ten times that up to its edge
_LONGEST_WAIT = 4  # usual waits; an outage beyond that hardly changes how quick the fading looks
_ROWS, _MOST_CONTEXTS = 8192, 128


@dataclass(frozen=True)
class Fading:
    """What a tracker has to follow."""

    doppler: float  # in cycles for each probe of one context
    freedom: float  # real numbers that fade, for each context; a path has two

    def terms(self, components: int, average: int, correlation: float) -> dict[str, Any]:
        """A profile's `fresh_limit` for this Doppler, and the `pace` with which a board follows it down.

        `correlation` is that of the samples as they are. Slow shadowing raises it without making them stale, so the
        pace is Rayleigh fading's only as long as that takes no more than the Doppler warrants.
        """
        crowding = (_TRACKED * components / (2 * self.freedom)) ** 2
        stale = min(crowding / (self.doppler * average) ** 2, 1)
        pace = min(_RAYLEIGH_SLOPE * crowding, max(stale, _LEAST_STALE) * (1 - correlation) / max(correlation, 0.01))
        return {
            "pace": min(LINEAR_SOURCE + max(math.ceil(64 * pace), 1), 255),
            "fresh_limit": int(ALL_FRESH * (1 - stale)),
        }


def _likeness(ours: Floats, theirs: Floats, lag: int) -> float:
    """The correlation of what the sides share with itself, this many rows later. Their own noise does not count."""
    steps = [side[lag:] - side[:-lag] for side in (ours, theirs)]
    return float(1 - (steps[0] * steps[1]).mean() / (2 * abs((ours * theirs).mean()) + 1e-300))


def _half_life(ours: Floats, theirs: Floats) -> float:
    for lag in np.unique(np.geomspace(1, max(len(ours) // 4, 1), 40).astype(int)).tolist():
        if (correlation := _likeness(ours, theirs, lag)) < 0.6:  # near a half the curve is close to a Gaussian one
            return float(lag / math.sqrt(-math.log2(max(correlation, 0.1))))
    return max(len(ours) / 4, 1)


def _components(powers: list[Floats], count: int) -> list[Floats]:
    """Each side's leading cosines across the columns, all of one size."""
    parts = [(side - side.mean(axis=0)) @ cosine_basis(side.shape[1], 0, count).T for side in powers]
    return [part / (part.std(axis=0) + 1e-9 * np.abs(part).max() + 1e-30) for part in parts]


def _band_edge(life: float, ours: Floats, theirs: Floats) -> float:
    """The Doppler by the width of the shared power's spectrum, which ends sharply at twice the Doppler.

    Real motion has slow and quick parts. The half-life tells of the slow ones, and a tracker must follow them all.
    """
    size = round(48 * max(life, 1))
    if len(ours) < 4 * size:
        return 0.0
    shared = signal.csd(ours, theirs, nperseg=size, axis=0)[1].real.mean(axis=1)
    noise = signal.welch(ours - theirs, nperseg=size, axis=0)[1].mean(axis=1) / 2
    usual = (shared**2).sum() / (np.abs(shared).sum() + 1e-300)
    inside = int((shared > np.maximum(_IN_BAND * usual, noise)).sum())
    return max(inside - 3, 0) / size / 2  # the window smears the edge over three bins


def _of_one_context(powers: list[Floats], rank: int) -> tuple[float, float]:
    """The Doppler and Nakagami's m, once slow shadowing is divided out."""
    relative, life = powers, _half_life(*_components(powers, rank))
    for _ in range(2):
        size = round(_SHADOW_LIVES * max(life, 1))
        shadows = [ndimage.uniform_filter1d(side, size, axis=0, mode="reflect").clip(0) for side in powers]
        relative = [side / (shadow + 1e-30) for side, shadow in zip(powers, shadows, strict=True)]
        life = _half_life(*_components(relative, rank))
    doppler = max(_HALF_DECAY / (_LIFE_MARGIN * life), _band_edge(life, *_components(relative, rank)))
    m = 1 / (_M_MARGIN * float(relative[0].var(axis=0).mean()) + 1e-12)
    if rank >= 5:
        ripple = powers[0] / (powers[0].mean(axis=1, keepdims=True) + 1e-300)
        m = max(m, _RAYLEIGH_RIPPLE / (float((ripple / (ripple.mean(axis=0) + 1e-300)).var(axis=1).mean()) + 1e-12))
    return doppler, max(m, 1)


def _share_of_own_fading(power: Floats, contexts: NDArray[np.uint32]) -> float:
    """1 if each context fades on its own, and 1/n if they move in groups of n."""
    names, grid = np.unique(contexts), np.linspace(0, len(power) - 1, min(len(power), 512))
    rows = [np.flatnonzero(contexts == name) for name in names[:_MOST_CONTEXTS]]
    series = np.array([np.interp(grid, own, power[own].mean(axis=1)) for own in rows])
    series -= series.mean(axis=1, keepdims=True)
    series /= np.linalg.norm(series, axis=1, keepdims=True) + 1e-300
    return float(1 / max((series @ series.T).sum() / len(series), 1))


def _closeness(pair: Pair) -> float:
    """Lost probes stretch the mean wait, but a tracker gains most from the short waits: by 1 / wait^2."""
    if len(pair.positions) < 2 or np.ptp(pair.contexts):
        return 1.0
    waits = np.diff(pair.positions)
    waits = np.clip(waits / max(np.median(waits), 1), 1, _LONGEST_WAIT)
    return float((waits**-2).mean() ** -0.5 / waits.mean())


def fading_of(pair: Pair) -> Fading:
    """From the lively rows, in whichever unit makes them look most like deep fading.

    A shallow fade has a steady part or many paths, so its size is close to linear in the gains. It counts m times.
    """
    rank, pair = most_components(pair, False), pair.rows(slice(8 * _ROWS))
    moving = lively(changes(levels_of(pair.alice[:, pair.used], pair.kind), pair.contexts))
    pair = pair.rows(np.flatnonzero(moving)[:_ROWS])
    names, counts = np.unique(pair.contexts, return_counts=True)
    busiest = [pair.contexts == names[at] for at in np.argsort(-counts, kind="stable")[:8] if counts[at] >= 8]
    found = []
    for power in possible_powers(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind) if busiest else ():
        if power.min() >= 0:
            sides = np.split(power, 2)
            doppler, m = np.median([_of_one_context([side[own] for side in sides], rank) for own in busiest], 0)
            freedom = m * (rank + 1) * _share_of_own_fading(sides[0], pair.contexts)
            found.append(Fading(doppler * _closeness(pair), freedom))
    return min(found, key=lambda fading: fading.freedom, default=Fading(_HALF_DECAY, rank + 1))
