"""What the boards of an exchange are loaded with: the paper's simulated source, or captures."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...codegen.formats.errors import InputError
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.secrecy import per_mille
from ...codegen.formats.table_format import Table
from ...device.terms import WINDOW
from ..coding.engine import Samples
from ..coding.sampling import gaussian_frames
from .job import Job

if TYPE_CHECKING:
    from ..captures.pairing import Pair
    from ..captures.profiles.conditioning import Stream
    from ..captures.profiles.preparing import Prepared

_EMULATION_STREAM = 4


class Queue:
    """A relay's feed, over arrays that are made as they are needed."""

    def __init__(self, chunks: Iterator[Samples]) -> None:
        self._chunks = chunks
        self._data = memoryview(b"")

    def peek(self, count: int) -> bytes:
        if not self._data and (chunk := next(self._chunks, None)) is not None:
            self._data = memoryview(chunk.astype("<i2").tobytes())
        return bytes(self._data[: 2 * count])

    def skip(self, count: int) -> None:
        self._data = self._data[2 * count :]


@dataclass(frozen=True)
class Source:
    feeds: tuple[Queue | None, Queue | None]
    ideal: bool
    profiles: tuple[Profile | None, Profile | None] = (None, None)
    notes: Sequence[str] = ()
    explain: Callable[[], list[str]] = list  # why it gave no key
    captures: "Pair | None" = None
    tagged: bool = False  # each probe begins with its context and its time


def simulated_source(table: Table, snr_db: float, seed: int) -> Source:
    def side(index: int) -> Queue:
        seeds = ((_EMULATION_STREAM, seed, chunk) for chunk in itertools.count())
        return Queue(gaussian_frames(chunk, 32, table.length, snr_db)[:, index] for chunk in seeds)

    table.rung_at(snr_db)
    return Source((side(0), side(1)), True)


def _feed(stream: "Stream", tagged: bool) -> Queue:
    if not tagged or stream.tags is None:
        return Queue(iter([stream.readings]))
    return Queue(iter([np.hstack([stream.tags.astype("<u4").view("<i2"), stream.readings])]))


def _vouched_for(table: Table, job: Job, captures: "Pair") -> "Prepared | None":
    """Ready-made samples with a stated SNR are the paper's experiment: a test of reconciliation under its model."""
    from ..captures.profiles.forecasting import forecast
    from ..captures.profiles.preparing import as_ideal

    named = all(capture.columns in (None, ["sample"], ["samples"]) for capture in captures.captures)
    prepared = as_ideal(captures) if named and job.snr_db is not None else None
    if not prepared or table.length < WINDOW or len(captures.alice) < table.length:
        return prepared
    if (debits := forecast(table, prepared.alice, prepared.bob).debits).min() < 0:
        return None
    note = (
        f"--snr-db vouches that these samples fit the paper's model; without it the ledger measures them, and "
        f"debits {debits.mean():.0f} more bits a block"
    )
    return dataclasses.replace(prepared, pair=captures.rows(slice(None), note))


def capture_source(table: Table, job: Job, profile: Profile | None, version_2: bool) -> Source:
    """`version_2` is whether both boards have it."""
    # Imported here: a simulated run needs none of this, and starts sooner without SciPy's signal package.
    from ..captures.advice import advise
    from ..captures.pairing import read_pair
    from ..captures.profiles.forecasting import forecast
    from ..captures.profiles.preparing import for_version_1, prepare

    assert job.alice is not None
    if profile and profile.version > 1 and not version_2:
        raise InputError(f"{profile.name} is a version 2 profile, and a board knows only version 1: flash a new image")
    captures = read_pair(job.alice, job.bob, job.alice_columns, job.bob_columns, job.context_columns, job.reading)
    ideal = None if profile else _vouched_for(table, job, captures)
    prepared = ideal or prepare(table, captures, profile)
    prepared = prepared if version_2 else for_version_1(table, prepared)
    if (count := len(prepared.alice.made[0])) < table.length and not prepared.causes:
        raise InputError(
            f"too few rows: {len(prepared.alice.readings)} give {count} samples, and a block has {table.length}"
        )
    notes = list(prepared.pair.notes)
    for capture in captures.captures:
        notes += [
            f"{capture.name}: {len(capture.skipped)} rows skipped, the first on line {line}: {cause}"
            for line, cause in capture.skipped[:1]
        ]

    def explain() -> list[str]:
        if table.length < WINDOW:
            return []
        expected = forecast(table, prepared.alice, prepared.bob, per_mille(job.eve_correlation), job.key_bits)
        hint = ["without --snr-db, incremental mode finds the rate for itself"] if job.snr_db is not None else []
        return [*captures.diagnosis, *hint, *advise(table, prepared, expected, job.key_bits)]

    tagged = version_2 and prepared.alice.tags is not None and bool(prepared.alice.tags.any())
    feeds = _feed(prepared.alice, tagged), _feed(prepared.bob, tagged)
    return Source(feeds, bool(ideal), (prepared.alice.profile, prepared.bob.profile), notes, explain, captures, tagged)
