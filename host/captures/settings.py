"""Front-end settings, and how to choose among them: by trying each on two sides' rows."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...codegen.formats.profile_format import Profile, pack_profile
from ...codegen.formats.table_format import Table
from ...device.frontend import MAX_WEIGHTS
from ..coding.theory import Floats
from .capture import Values
from .ceiling import block_ceiling
from .conditioning import Stream, Units, forecast, to_readings, to_weights
from .pairing import Pair

COMPONENT_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)
AVERAGE_SHIFTS = range(8)
BURST_SHIFTS = (0, 2)
_TRIAL_BLOCKS = 24
TRIAL_ROWS = 20_000


@dataclass(frozen=True)
class Choice:
    vectors: Floats  # a row for each component, over the used columns
    average_shift: int = 0
    burst_shift: int = 0
    taps: Sequence[Sequence[int]] | None = None


def make_profile(pair: Pair, choice: Choice, units: Units, **fields: Any) -> Profile:
    basis = np.zeros((len(choice.vectors), pair.alice.shape[1]), np.int64)
    basis[:, pair.used] = to_weights(choice.vectors, pair.kind)
    fields |= {"average_shift": choice.average_shift, "burst_shift": choice.burst_shift, "taps": choice.taps}
    return Profile(pack_profile(kind=pair.kind, basis=basis.tolist(), **dataclasses.asdict(units), **fields))


def ceiling_of(pair: Pair, values: Values, choice: Choice) -> int:
    ignores_gain = bool(np.abs(choice.vectors.sum(axis=1)).max() < 1e-6)
    return block_ceiling(values[:, pair.used], pair.kind, choice.average_shift, len(choice.vectors), ignores_gain)


def component_counts(pair: Pair, available: int) -> list[int]:
    return [count for count in COMPONENT_COUNTS if count <= available and count * pair.alice.shape[1] <= MAX_WEIGHTS]


def best_choice(table: Table, pair: Pair, choices: Iterator[Choice]) -> Choice | None:
    """The first choice within a tenth of the most secret bits per probe; none if no choice gives a bit a block."""
    pair = pair.rows(slice(TRIAL_ROWS))
    units = Units.of(np.concatenate([pair.alice, pair.bob])[:, pair.used], pair.kind)
    readings = [to_readings(values, pair.kind, units.exponent) for values in (pair.alice, pair.bob)]
    scored = []
    for choice in choices:
        rows = min((_TRIAL_BLOCKS * table.length // len(choice.vectors) + 8) << choice.average_shift, len(pair.alice))
        profile = make_profile(pair, choice, units)
        secret = forecast(table, Stream(readings[0][:rows], profile), Stream(readings[1][:rows], profile)).secret
        scored.append((secret.sum() / rows if secret.sum() > len(secret) else 0, choice))
    most = max((score for score, _ in scored), default=0)
    return next((choice for score, choice in scored if score >= 0.9 * most > 0), None)


def with_timings(vectors: Floats, shifts: Sequence[int] = AVERAGE_SHIFTS) -> Iterator[Choice]:
    return (Choice(vectors, *timing) for timing in itertools.product(shifts, BURST_SHIFTS))
