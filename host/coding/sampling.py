"""The paper's source, and confidence intervals for what is measured on it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ...codegen.build.lookups import SAMPLE_UNIT
from . import theory
from .engine import Samples

Seed = tuple[int, ...]


def to_samples(values: NDArray[np.floating]) -> Samples:
    """From units of one standard deviation to the board's 16-bit integers."""
    return np.clip(np.floor(values * SAMPLE_UNIT), -32768, 32767).astype(np.int16)


def gaussian_frames(seed: Seed, frames: int, length: int, snr_db: float) -> Samples:
    rho = theory.correlation(snr_db)
    # The length keeps (1, 2) and (1, 2, 0) apart, which NumPy would seed alike.
    values = np.random.Generator(np.random.SFC64([len(seed), *seed])).standard_normal((frames, 2, length), np.float32)
    values[:, 1] *= math.sqrt(1 - rho * rho)
    values[:, 1] += rho * values[:, 0]
    return to_samples(values)


@dataclass(frozen=True)
class Tally:
    """The mean of a loss between 0 and 1 per frame: 1 for a wrong key, or the share of its bits that are wrong."""

    frames: int = 0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, losses: ArrayLike, frames: int) -> "Tally":
        values = np.asarray(losses, np.float64)
        return cls(frames, float(values.sum()), float((values**2).sum()))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.frames + other.frames, self.total + other.total, self.squares + other.squares)

    @property
    def rate(self) -> float:
        return self.total / self.frames

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper-Pearson at 95%. Fractional losses count as whole events of their typical size, which keeps their
        variance; one added whole-frame loss keeps that size honest when there are few."""
        size = (self.squares + 1) / (self.total + 1)
        events, others = self.total / size, (self.frames - self.total) / size
        low = special.betaincinv(events, others + 1, 0.025) if events else 0.0
        return float(low), float(special.betaincinv(events + 1, others, 0.975) if others else 1.0)
