"""From a pair of captures to what the two boards are loaded with."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import signal

from ...codegen.formats.errors import InputError
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.table_format import Table
from ...device.frontend import LEVEL
from ...device.monitor import HISTORY, WINDOW
from ..coding.sampling import to_samples
from ..coding.theory import Floats
from .capture import Values
from .conditioning import Stream, to_readings
from .fitting import calibration_rows
from .generic import generic_streams
from .pairing import Pair

KIND_NAMES = ("levels", "amplitudes", "complex values")


@dataclass(frozen=True)
class Prepared:
    alice: Stream
    bob: Stream
    notes: tuple[str, ...]


def require_measurable(table: Table) -> None:
    if table.length < WINDOW:
        raise InputError(f"{table.name} has blocks of {table.length}; the entropy of captures needs {WINDOW} or more")


def autocorrelation(series: Floats) -> Floats:
    """From lag 0, as a share of the whole series' energy."""
    centred = series - series.mean()
    products = signal.correlate(centred, centred, method="fft")[len(series) - 1 :]
    return np.asarray(products / (products[0] + 1e-300))


def fits_the_model(values: Values) -> bool:
    """One column of finely resolved values with zero mean, unit variance and no echo at any lag."""
    if values.shape[1] > 1 or np.iscomplexobj(values) or len(values) < 8:
        return False
    series, chance = values.real[:, 0].astype(np.float64), len(values) ** -0.5
    middle = np.unique(series[np.abs(series) < 0.5])
    return bool(
        abs(series.mean()) < 0.05 + 4 * chance
        and abs(series.std() - 1) < 0.05 + 3 * chance
        and (len(middle) < 2 or np.diff(middle).min() < max(0.002, 20 * chance**2))
        and np.abs(autocorrelation(series)[1:]).max() < min(0.02 + 5 * chance, 0.35)
    )


def _first_echo(samples: Floats) -> int | None:
    """The least lag, beyond what a board remembers, at which the samples come back."""
    nearest = HISTORY - WINDOW
    if len(samples) < nearest + 32:
        return None
    echo = autocorrelation(samples)
    overlap = np.arange(len(samples), 0, -1)
    chance = np.sqrt(overlap * (1 + 2 * (echo[1:WINDOW] ** 2).sum())) / len(samples)  # Bartlett's formula
    loud = (echo > 7 * chance)[nearest:]
    return nearest + int(np.argmax(loud)) if loud.any() else None


def _with_profile(pair: Pair, profile: Profile) -> Prepared:
    if (profile.kind, profile.width) != (pair.kind, pair.alice.shape[1]):
        raise InputError(
            f"{profile.name} is for {profile.width} columns of {KIND_NAMES[profile.kind]}, and the capture has "
            f"{pair.alice.shape[1]} of {KIND_NAMES[pair.kind]}"
        )
    ours, theirs = (to_readings(values, pair.kind, profile.exponent) for values in (pair.alice, pair.bob))
    fresh = ~(calibration_rows(profile, ours) | calibration_rows(profile, theirs))
    if not fresh.any():
        raise InputError(f"{profile.name} was fitted to all of these rows, and they must not enter a key: record anew")
    notes = () if fresh.all() else (f"{(~fresh).sum()} calibration rows are left out",)
    return Prepared(Stream(ours[fresh], profile), Stream(theirs[fresh], profile), (*pair.notes, *notes))


def prepare(table: Table, pair: Pair, profile: Profile | None = None) -> Prepared:
    if profile:
        prepared = _with_profile(pair, profile)
    elif pair.kind == LEVEL and fits_the_model(pair.alice) and fits_the_model(pair.bob):
        return Prepared(Stream(to_samples(pair.alice.real), None), Stream(to_samples(pair.bob.real), None), pair.notes)
    else:
        require_measurable(table)
        prepared = Prepared(*generic_streams(table, pair), pair.notes)
    used = prepared.alice.profile
    if not used or (lag := _first_echo(prepared.alice.samples(0)[0].astype(np.float64))) is None:
        return prepared
    rows = lag // used.components << used.average_shift
    alice, bob = (dataclasses.replace(side, readings=side.readings[:rows]) for side in (prepared.alice, prepared.bob))
    return Prepared(
        alice, bob, (*prepared.notes, f"the capture repeats itself, so only its first {rows} rows are used")
    )
