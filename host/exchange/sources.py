"""What the boards of an exchange are loaded with: the paper's simulated source, or captures."""

import itertools
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.profile_format import Profile, load_profile
from ...codegen.formats.secrecy import per_mille
from ...codegen.formats.table_format import Table
from ...device import store
from ...device.terms import WINDOW
from ..coding.engine import Samples
from ..coding.sampling import gaussian_frames
from ..link.client import Client
from .job import Job

if TYPE_CHECKING:
    from ..captures.pairs.pairing import Pair
    from ..captures.profiles.conditioning import Stream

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


def capture_source(table: Table, job: Job, profile: Profile | None, version_2: bool) -> Source:
    """`version_2` is whether both boards have it."""
    # Imported here: a simulated run needs none of this, and starts sooner without SciPy's signal package.
    from ..captures.pairs.pairing import read_pair
    from ..captures.profiles.forecasting import forecast
    from ..captures.profiles.preparing import for_version_1, prepare, vouched_for
    from ..captures.reports.advice import advise

    assert job.alice is not None
    if profile and profile.version > 1 and not version_2:
        raise InputError(f"{profile.name} is a version 2 profile, and a board knows only version 1: flash a new image")
    captures = read_pair(job.alice, job.bob, job.alice_columns, job.bob_columns, job.context_columns, job.reading)
    ideal = None if profile or job.snr_db is None else vouched_for(table, captures)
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


def stored_profile(clients: Sequence[Client]) -> Profile | None:
    """A profile that the user fitted and flashed is used, and never replaced by a generic one."""
    stored = [
        Profile(data, f"the profile on {client.name}")
        for client in clients
        if (data := client.read_file(store.PROFILE))
    ]
    fitted = [profile for profile in stored if profile.calibration_rows]
    if len({profile.data for profile in fitted}) > 1:
        raise FadekeyError(f"{clients[0].name} and {clients[1].name} have different profiles: flash the same to both")
    return fitted[0] if fitted else None


def source_for(clients: Sequence[Client], table: Table, job: Job, stored: Profile | None) -> Source:
    """`stored` is the boards' own profile, which serves if the job names none."""
    if (production := [client.identity.production for client in clients]) != [False, False]:
        if not all(production) or job.alice is not None:
            raise InputError(
                "production firmware measures for itself: pair it with another such board, without captures"
            )
        return Source((None, None), False)
    if job.alice is None or job.bob is None:
        seed = secrets.randbits(64) if job.seed is None else job.seed
        return simulated_source(table, table.usual_snr_db if job.snr_db is None else job.snr_db, seed)
    profile = stored if job.profile is None else load_profile(job.profile)
    return capture_source(table, job, profile, all(client.identity.has_version_2 for client in clients))
