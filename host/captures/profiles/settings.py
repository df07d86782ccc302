"""A choice of front-end settings, and the profile that it makes for one side."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....codegen.formats.profile_format import KNOTS, Fields, Profile, bent_curve
from ....device.profile import LEVEL, LOG_POWER, RELATIVE_SIZE, VALUE_LIMIT
from ....device.terms import LINEAR_SOURCE
from ...coding.theory import Floats
from ..pairs.pairing import Pair
from ..readers.capture import Values
from .conditioning import Stream, Units, changes, levels_of, lively, tags_of, to_readings, to_weights, without_levels
from .tracking import Fading

_FITTED_ROWS = 65536


@dataclass(frozen=True)
class Choice:
    vectors: Floats  # a row for each component, over the used columns
    domain: int = LOG_POWER
    average: int = 1
    level_shift: int = 8
    bend: float = 0.0
    fading: Fading | None = None  # None for a Gaussian source

    @property
    def fitted_bits(self) -> int:
        """Each number fitted to scale and decorrelate the components hides 0.72 bit of predictability."""
        return math.ceil(0.72 * len(self.vectors) * (len(self.vectors) + 1) / 2)


def _in_board_units(readings: Floats, kind: int, domain: int, units: Units) -> Floats:
    values = readings[:, 0::2] + 1j * readings[:, 1::2] if kind > 1 else readings * 2.0**units.shift
    factor = VALUE_LIMIT if domain == RELATIVE_SIZE else 16 if kind > 1 and domain != LOG_POWER else 1
    return factor * levels_of(values, kind, domain)


def _weights(pair: Pair, vectors: Floats, levels: Floats) -> Floats:
    """Over all columns, and as large as the board's sums have room for."""
    weights = np.zeros((len(vectors), levels.shape[1]))
    for row, vector in zip(weights, vectors, strict=True):
        peak = np.quantile(np.abs(levels[:, pair.used] @ vector), 0.999) / np.abs(vector).sum() + 1e-9
        row[pair.used] = to_weights(vector[None], max(0.7 * 128 * VALUE_LIMIT / peak, 4 * len(vector) ** 0.5))[0]
    return weights


def _lively_samples(stream: Stream) -> tuple[Floats, Floats]:
    """In deviations, a column for each component; and their changes within each context."""
    assert stream.profile and stream.tags is not None
    samples = stream.made[0].reshape(-1, stream.profile.components) / 8192
    steps = changes(samples, stream.tags[stream.sample_rows(), 0])
    return samples[moving := lively(steps)], steps[moving]


def _uncorrelated(vectors: Floats, samples: Floats) -> Floats:
    """Each component less what the ones before it tell of it. The two sides find nearly the same weights."""
    covariance = samples.T @ samples / len(samples)
    covariance += 1e-4 * (np.diag(np.diag(covariance)) + 1e-6 * np.eye(len(vectors)))
    return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), vectors))


def fit_fields(pair: Pair, values: Values, choice: Choice, units: Units) -> Fields:
    """Scales the choice to one side's own values, so that its samples have a deviation of 1 while the radio moves."""
    pair, values = pair.rows(slice(_FITTED_ROWS)), values[:_FITTED_ROWS]
    readings, tags = to_readings(values, pair.kind, units.exponent), tags_of(pair)
    levels = _in_board_units(readings.astype(np.float64), pair.kind, choice.domain, units)
    timing: dict[str, Any] = {
        "average": choice.average,
        "level_shift": choice.level_shift,
        "contexts": int(tags[:, 0].max()) + 1,
    }

    def tried(vectors: Floats) -> tuple[Fields, Floats, Floats]:
        """With scales that are wide enough for anything, and the samples that come of those."""
        weights = _weights(pair, vectors, levels)
        wide = 1.5 * without_levels(levels @ weights.T / 128, pair.contexts).std(axis=0) + units.step + 8
        scales = np.minimum(wide, VALUE_LIMIT).astype(int).tolist()
        fields = Fields(pair.kind, weights.astype(int).tolist(), scales, domain=choice.domain, **timing)
        fields = dataclasses.replace(fields, **dataclasses.asdict(units))
        return fields, *_lively_samples(Stream(readings, Profile(fields.pack()), tags))

    fields, samples, steps = tried(choice.vectors)
    if len(choice.vectors) > 1 and len(samples) > 2 * len(choice.vectors):
        used_weights = np.array(fields.basis)[:, pair.used] / np.array(fields.scales)[:, None]
        fields, samples, steps = tried(_uncorrelated(used_weights, samples))
    if len(samples) < 4:
        return fields
    spreads = np.sqrt((samples**2).mean(axis=0)) + 1e-6
    spreads = np.sqrt((np.clip(samples, -4 * spreads, 4 * spreads) ** 2).mean(axis=0)) + 1e-6
    scales = np.clip(np.round(spreads * fields.scales), 1, VALUE_LIMIT).astype(int).tolist()
    fields = dataclasses.replace(fields, scales=scales, pace=LINEAR_SOURCE)
    if choice.fading:
        correlation = 1 - float((np.clip(steps / spreads, -6, 6) ** 2).mean()) / 2
        fields = dataclasses.replace(fields, **choice.fading.terms(len(scales), choice.average, correlation))
    if not choice.bend:
        return fields
    bent = np.expm1(choice.bend * np.clip(samples / spreads, KNOTS[0], KNOTS[-1])) / choice.bend
    return dataclasses.replace(fields, curve=bent_curve(choice.bend, bent.mean(), bent.std() + 1e-6))


def own_streams(pair: Pair, choice: Choice, units: tuple[Units, Units], paid_bits: int = 0) -> tuple[Stream, Stream]:
    """Each side with a profile scaled to its own values.

    Only Alice's labels must be uniform. Bob's dither would just be noise, so he keeps a quarter for his health tests.
    """
    streams = []
    for side, values in enumerate((pair.alice, pair.bob)):
        fields = dataclasses.replace(fit_fields(pair, values, choice, units[side]), paid_bits=paid_bits)
        fields = dataclasses.replace(fields, step=fields.step // 4 if side else fields.step)
        readings = to_readings(values, pair.kind, fields.exponent)
        streams.append(Stream(readings, Profile(fields.pack()), tags_of(pair), side))
    return streams[0], streams[1]


def units_of(pair: Pair) -> tuple[Units, Units]:
    return Units.of(pair.alice[:, pair.used], pair.kind), Units.of(pair.bob[:, pair.used], pair.kind)


def can_bend(pair: Pair, choice: Choice) -> bool:
    return pair.kind == LEVEL and len(choice.vectors) == 1 and choice.fading is not None
