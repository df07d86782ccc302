"""Turns a choice of front-end settings into a profile, and forecasts what the boards would make of a capture."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.profile_format import Profile
from ...codegen.formats.table_format import Table
from ...device.frontend import AMPLITUDE, COMPLEX, LEVEL
from ...device.ledger import Ledger
from ..coding import engine
from ..coding.engine import Counts, Samples
from ..coding.theory import Floats
from .capture import Values

Weights = NDArray[np.int64]
_LOG_UNIT = 4096 / math.log(2)  # the board's log power, per neper


def levels_of(values: Values, kind: int) -> Floats:
    """What the board projects: the values themselves, or their log power in its units."""
    if kind == LEVEL:
        return np.asarray(values, np.float64)
    power = np.abs(values).astype(np.float64) ** 2
    return np.asarray(_LOG_UNIT * np.log(power + 1e-6 * power.mean() + 1e-30))


def to_weights(vectors: Floats, kind: int) -> Weights:
    """Rows of 8-bit weights, small enough that no sum overflows. A row that summed to zero still does, exactly, so
    that a receiver's gain cancels."""
    rows = []
    for vector in vectors:
        balanced = abs(vector.sum()) < 1e-6 * np.abs(vector).sum()
        # A log power itself, up to 40 * 4096, is far larger than its differences, and a component ends at 2^19.
        room = 3000 if kind == LEVEL else min(3000, 400 * np.abs(vector).sum() / (abs(vector.sum()) + 1e-30))
        exact = vector * min(126 / np.abs(vector).max(), room / np.abs(vector).sum())
        row = np.round(exact).astype(np.int64)
        if kind != LEVEL and abs(row.sum()) > 400:
            row = np.trunc(exact).astype(np.int64)
        if balanced and (excess := int(row.sum())):
            row[np.argsort((exact - row) * np.sign(excess), kind="stable")[: abs(excess)]] -= np.sign(excess)
        rows.append(row)
    return np.array(rows)


def cosine_basis(width: int, first: int, count: int) -> Floats:
    """The DCT across frequency. Its first row is the common level."""
    return np.cos(np.pi * np.arange(first, first + count)[:, None] * (np.arange(width) + 0.5) / width)


@dataclass(frozen=True)
class Units:
    """How one side's measurements become a board's integers."""

    exponent: int
    shift: int
    step: int

    @classmethod
    def of(cls, values: Values, kind: int) -> "Units":
        sample = values[:: max(values.size // 200_000, 1)]
        parts = np.concatenate([sample.real.ravel(), sample.imag.ravel()]) if kind == COMPLEX else sample.real.ravel()
        peak = float(np.quantile(np.abs(parts), 0.999)) * 1.3 + 1e-30
        # The common level adds up to 24 columns' worth, and a component must stay within 2^19.
        ceiling = 2**19 / (min(values.shape[1], 24) if kind == LEVEL else 1)
        whole = bool((parts == np.round(parts)).all()) and peak < min(ceiling, 23000)
        exponent = 0 if whole else min(max(math.floor(math.log2(min(ceiling, 23000) / peak)), -100), 100)
        if kind == COMPLEX:
            return cls(exponent, 0, 0)
        distinct = np.unique(parts)
        gaps = np.diff(distinct) if len(distinct) > 1 else np.ones(1)
        step = max(float(np.median(gaps) if 2 * len(distinct) < len(parts) else gaps.min()) * 2.0**exponent, 1)
        shift = int(min(max(math.log2(min(ceiling / (peak * 2.0**exponent), 65535 / step)), 0), 12))
        # A step below 1/300 of the movement is finer than the quantizer's cells.
        coarse = 300 * step > np.std(np.diff(values[:4096].real, axis=0, prepend=values[:1].real)) * 2.0**exponent
        return cls(exponent, shift, min(round(step * 2**shift), 65535) if coarse else 0)


def to_readings(values: Values, kind: int, exponent: int) -> Samples:
    parts = np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1) if kind == COMPLEX else values.real
    scaled = np.round(np.asarray(parts, np.float64) * 2.0**exponent)
    return np.clip(scaled, 0 if kind == AMPLITUDE else -32768, 32767).astype(np.int16)


@dataclass(frozen=True)
class Stream:
    """One side as its board gets it: readings and their profile, or samples that need none."""

    readings: Samples
    profile: Profile | None

    def samples(self, side: int) -> tuple[Samples, Samples | None]:
        return (
            engine.run_frontend(self.profile.data, self.readings, side)
            if self.profile
            else (self.readings.ravel(), None)
        )


@dataclass(frozen=True)
class Forecast:
    """Per block, for incremental mode."""

    reconciled: Counts  # bits left after the public ones
    debits: Counts  # the larger of the two sides'; negative where a health test fails
    secret: Counts
    samples: tuple[Samples, Samples]


def forecast(table: Table, alice: Stream, bob: Stream, eve_per_mille: int = 0) -> Forecast:
    made = alice.samples(0), bob.samples(1)
    blocks = len(made[0][0]) // table.length

    def in_blocks(values: Samples) -> Samples:
        return values[: blocks * table.length].reshape(blocks, table.length)

    sides = [
        engine.assess_blocks(table, in_blocks(own), None if held is None else in_blocks(held)) for own, held in made
    ]
    debits, frames = np.stack(sides, axis=1), np.stack([in_blocks(own) for own, _ in made], axis=1)
    eve_bits = Ledger(table, eve_per_mille).eve_bits()
    earned, _, outcomes = engine.run_incremental(table, frames, debits, eve_bits)
    reconciled = np.where(outcomes == engine.KEPT, earned, 0).astype(np.int32)
    debit = np.where(debits.min(axis=1) < 0, -1, debits.max(axis=1)).astype(np.int32)
    secret = np.where(debit < 0, 0, np.maximum(reconciled - debit, 0)).astype(np.int32)
    return Forecast(reconciled, debit, secret, (made[0][0], made[1][0]))
