"""What the boards of an exchange are loaded with: the paper's simulated source, or captures."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..codegen.formats.errors import InputError
from ..codegen.formats.profile_format import Profile
from ..codegen.formats.secrecy import per_mille
from ..codegen.formats.table_format import Table
from ..device.monitor import WINDOW
from .coding.engine import Samples
from .coding.sampling import gaussian_frames
from .job import Job

if TYPE_CHECKING:
    from .captures.pairing import Pair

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


def simulated_source(table: Table, snr_db: float, seed: int) -> Source:
    def side(index: int) -> Queue:
        seeds = ((_EMULATION_STREAM, seed, chunk) for chunk in itertools.count())
        return Queue(gaussian_frames(chunk, 32, table.length, snr_db)[:, index] for chunk in seeds)

    table.rung_at(snr_db)
    return Source((side(0), side(1)), True)


def capture_source(table: Table, job: Job, profile: Profile | None) -> Source:
    # Imported here: a simulated run needs none of this, and starts sooner without SciPy's signal package.
    from .captures.conditioning import forecast
    from .captures.pairing import read_pair
    from .captures.preparing import prepare, require_measurable
    from .captures.report import advise

    assert job.alice is not None
    captures = read_pair(job.alice, job.bob, job.alice_columns, job.bob_columns, job.context_columns, job.reading)
    prepared = prepare(table, captures, profile)
    sides, notes = (prepared.alice, prepared.bob), list(prepared.notes)
    if (count := len(prepared.alice.samples(0)[0])) < table.length:
        raise InputError(
            f"too few rows: {len(prepared.alice.readings)} give {count} samples, and a block has {table.length}"
        )
    for capture in captures.captures:
        notes += [
            f"{capture.name}: {len(capture.skipped)} rows skipped, the first on line {line}: {cause}"
            for line, cause in capture.skipped[:1]
        ]
    # Ready-made samples with a stated SNR are the paper's experiment: a test of reconciliation under its model.
    named = all(capture.columns in (None, ["sample"], ["samples"]) for capture in captures.captures)
    ideal = named and job.snr_db is not None and prepared.alice.profile is None
    if not ideal:
        require_measurable(table)
    elif table.length >= WINDOW:
        debits = forecast(table, *sides).debits
        ideal = bool(debits.min() >= 0)
        notes += ideal * [
            f"--snr-db vouches that these samples fit the paper's model; without it the ledger measures them, and "
            f"debits {debits.mean():.0f} more bits a block"
        ]

    def explain() -> list[str]:
        if table.length < WINDOW:
            return []
        expected = forecast(table, *sides, per_mille(job.eve_correlation))
        hint = ["without --snr-db, incremental mode finds the rate for itself"] if job.snr_db is not None else []
        return [*captures.diagnosis, *hint, *advise(table, prepared, expected, job.key_bits)]

    feeds = Queue(iter([prepared.alice.readings])), Queue(iter([prepared.bob.readings]))
    return Source(feeds, ideal, (prepared.alice.profile, prepared.bob.profile), notes, explain, captures)
