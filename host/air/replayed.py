"""Turns two captures into what boards with one RSSI can be played, and finds what their profile must pay for it."""

import dataclasses

import numpy as np

from ...codegen.formats.errors import InputError
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.table_format import Table
from ...device.frontend import LEVEL
from ..captures.pairs.pairing import Pair
from ..captures.profiles.conditioning import to_readings
from ..captures.profiles.fitting import calibration_rows
from ..captures.profiles.lines import line_bits
from ..captures.profiles.preparing import missed_bits, with_profile_alone
from ..captures.profiles.repeats import without_delayed_copies, without_repeats
from .replay import CHANNELS, LEVEL_DBM, rows_in_a_sweep

_MOST_PAID_BITS = 0xFFFF  # that a profile can state


def _as_series(pair: Pair) -> Pair:
    """One column of whole dB, whose contexts number the series: at most one for each of the boards' channels.

    A series is one column in one context. More than one on a channel would pass their fixed levels off as change.
    """
    contexts, counts = np.unique(pair.contexts, return_counts=True)
    every = [(context, column) for context in contexts[counts >= counts.max() / 2] for column in pair.used]
    chosen = [every[index] for index in np.unique(np.linspace(0, len(every) - 1, CHANNELS).round().astype(int))]
    length = min(np.count_nonzero(pair.contexts == context) for context, _ in chosen)
    rows = np.stack([np.flatnonzero(pair.contexts == context)[:length] for context, _ in chosen], axis=1)
    sides = []
    for side in pair.alice, pair.bob:
        values = side[rows, [column for _, column in chosen]]
        decibels = values.astype(np.float64) if pair.kind == LEVEL else 20 * np.log10(np.abs(values) + 1e-9)
        sides.append(np.round(decibels + np.round(LEVEL_DBM - np.median(decibels, axis=0))).reshape(-1, 1))
    notes = [f"the captures are replayed in whole dB, each series moved to a level of {LEVEL_DBM} dBm"]
    if (available := len(contexts) * len(pair.used)) > len(chosen):
        notes.append(f"the boards hop over {CHANNELS} channels, so {len(chosen)} of {available} series are used")
    return dataclasses.replace(
        pair.rows(rows.ravel(), *notes),
        alice=sides[0],
        bob=sides[1],
        kind=LEVEL,
        used=np.zeros(1, np.intp),
        contexts=np.tile(np.arange(len(chosen), dtype=np.uint32), length),
    )


def _by_channel(series: Pair) -> Pair:
    """With the contexts that the boards see, where a series is spread over several of their channels."""
    count, places = int(series.contexts.max()) + 1, np.arange(len(series.contexts))
    share = rows_in_a_sweep(count)
    channels = (series.contexts * share + places // count % share) % CHANNELS
    return dataclasses.replace(series, contexts=channels.astype(np.uint32))


def prepare_replay(whole: Pair, table: Table, profile: Profile) -> tuple[Pair, Profile]:
    """The series to play, and a profile that also pays for all that the host can see in them and a board cannot.

    Raises InputError if no row may be keyed, or if the debt is more than a profile can state.
    """
    if profile.calibration_rows and whole.alice.shape[1] == 1:
        whole = whole.rows(~calibration_rows(profile, to_readings(whole.alice, whole.kind, profile.exponent)))
    if not len(whole.alice):
        raise InputError(f"{profile.name} was fitted to all of these rows, and they must not enter a key: record anew")
    series, lines = _as_series(without_repeats(without_delayed_copies(whole))), line_bits(whole)
    if series.paid_bits > _MOST_PAID_BITS:
        raise InputError(f"pairing these captures gives away {series.paid_bits:,} bits: fadekey trace says why")
    # Lost probes and pauses show in a whole series, and what averaging does to it shows channel by channel.
    views = [series, _by_channel(series)][: 1 + (series.contexts.max() + 1 < CHANNELS)]
    unseen = max(missed_bits(table, with_profile_alone(view, profile), lines) for view in views)
    if series.paid_bits or unseen:
        note = f"the profile also pays what the host found: {series.paid_bits:,} bits once, {unseen} in 64 samples"
        series = series.rows(slice(None), note)
    return series, profile.debited(series.paid_bits, unseen)
