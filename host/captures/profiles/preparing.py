"""From a pair of captures to what the two boards are loaded with."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ....codegen.formats.errors import InputError
from ....codegen.formats.profile_format import Profile, pack_profile
from ....codegen.formats.table_format import Table
from ....device.profile import LEVEL
from ....device.terms import WINDOW
from ...coding.sampling import to_samples
from ..pairs.pairing import Pair
from ..readers.capture import Values
from .auditing import audit, debited
from .choosing import choose, fixed_families
from .conditioning import Stream, cosine_basis, tags_of, to_readings, to_weights
from .fitting import calibration_rows
from .forecasting import forecast, under_ceiling
from .lines import EVERYTHING, line_bits
from .pauses import find_pauses
from .repeats import autocorrelation, without_delayed_copies, without_repeats
from .seams import bits_if_left_in, bits_if_left_out, without_pauses
from .settings import own_streams, units_of
from .spectrum import Spectrum

KIND_NAMES = ("levels", "amplitudes", "complex values")
_ROOM_FOR_WEIGHTS, _ROOM_FOR_LOGS = 3000, 400  # the sum of their sizes that keeps a version 1 component within 2^19
_LARGEST_DEBT = 1024  # an exchange of 64 blocks could not be sure to pay more at once


@dataclass(frozen=True)
class Prepared:
    alice: Stream
    bob: Stream
    pair: Pair  # the rows that are used
    causes: tuple[str, ...] = ()  # what the host found that leaves no key

    def debited(self, paid_bits: int = 0, unseen_bits: int = 0) -> "Prepared":
        """With both profiles paying these bits once, and these for every 64 samples."""
        alice, bob = (debited(side, paid_bits, unseen_bits) for side in (self.alice, self.bob))
        return dataclasses.replace(self, alice=alice, bob=bob)


def require_measurable(table: Table) -> None:
    if table.length < WINDOW:
        raise InputError(f"{table.name} has blocks of {table.length}; the entropy of captures needs {WINDOW} or more")


def _fits_the_model(values: Values) -> bool:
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


def _as_ideal(pair: Pair) -> Prepared | None:
    """Ready-made samples that fit the paper's model, which need no front end; None for any other capture."""
    plain = pair.kind == LEVEL and not pair.paid_bits and len(np.unique(pair.contexts)) == 1
    if not (plain and _fits_the_model(pair.alice) and _fits_the_model(pair.bob)):
        return None
    return Prepared(Stream(to_samples(pair.alice.real), None), Stream(to_samples(pair.bob.real), None), pair)


def vouched_for(table: Table, pair: Pair) -> Prepared | None:
    """Ready-made samples with a stated SNR are the paper's experiment: a test of reconciliation under its model."""
    named = all(capture.columns in (None, ["sample"], ["samples"]) for capture in pair.captures)
    prepared = _as_ideal(pair) if named else None
    if not prepared or table.length < WINDOW or len(pair.alice) < table.length:
        return prepared
    if (debits := forecast(table, prepared.alice, prepared.bob).debits).min() < 0:
        return None
    note = (
        f"--snr-db vouches that these samples fit the paper's model; without it the ledger measures them, and "
        f"debits {debits.mean():.0f} more bits a block"
    )
    return dataclasses.replace(prepared, pair=pair.rows(slice(None), note))


def _without_calibration(pair: Pair, profile: Profile) -> Pair:
    if (profile.kind, profile.width) != (pair.kind, pair.alice.shape[1]):
        raise InputError(
            f"{profile.name} is for {profile.width} columns of {KIND_NAMES[profile.kind]}, and the capture has "
            f"{pair.alice.shape[1]} of {KIND_NAMES[pair.kind]}"
        )
    if (contexts := len(np.unique(pair.contexts))) > profile.contexts:
        raise InputError(
            f"{profile.name} has room for {profile.contexts} of the capture's {contexts} contexts: fit a new one"
        )
    ours, theirs = (to_readings(values, pair.kind, profile.exponent) for values in (pair.alice, pair.bob))
    fresh = ~(calibration_rows(profile, ours) | calibration_rows(profile, theirs))
    if not fresh.any():
        raise InputError(f"{profile.name} was fitted to all of these rows, and they must not enter a key: record anew")
    return pair if fresh.all() else pair.rows(fresh, f"{(~fresh).sum()} calibration rows are left out")


def with_profile_alone(pair: Pair, profile: Profile) -> Prepared:
    """As two boards would take the capture, with no host to help them."""
    tags, readings = tags_of(pair), (to_readings(side, pair.kind, profile.exponent) for side in (pair.alice, pair.bob))
    return Prepared(Stream(next(readings), profile, tags, 0), Stream(next(readings), profile, tags, 1), pair)


def missed_bits(table: Table, alone: Prepared, lines: int) -> int:
    """What the host's predictors gain in 64 samples beyond the board's own, and the debit of its version 2 profile."""
    lines += bits_if_left_in(table, alone.alice, find_pauses(alone.pair))
    return audit(table, alone.alice, alone.bob, Spectrum(alone.pair), lines)


def _with_profile(table: Table, pair: Pair, profile: Profile) -> tuple[Prepared, int]:
    """Also returns what the host's predictors gain beyond the profile's own debit."""
    prepared, lines = with_profile_alone(without_repeats(pair), profile), line_bits(pair)
    if profile.version == 1:
        return prepared, lines if lines == EVERYTHING else 0
    return prepared, missed_bits(table, prepared, lines)


def _with_settings_for(table: Table, pair: Pair, lines: int) -> tuple[Prepared, int]:
    spectrum = Spectrum(pair)
    choice, naming_bits = choose(table, pair, fixed_families(pair), spectrum)
    alice, bob = under_ceiling(table, *own_streams(pair, choice, units_of(pair), naming_bits + choice.fitted_bits))
    return Prepared(alice, bob, pair), audit(table, alice, bob, spectrum, lines)


def _net_bits(table: Table, prepared: Prepared, unseen: int) -> int:
    prepared = prepared.debited(0, unseen)
    return int(forecast(table, prepared.alice, prepared.bob).secret.sum()) - prepared.pair.paid_bits


def _with_own_settings(table: Table, whole: Pair) -> tuple[Prepared, int]:
    """With any pauses left in or left out, whichever gives more once their edges are paid for."""
    pair, lines = without_repeats(whole), line_bits(whole)
    plain, plain_unseen = _with_settings_for(table, pair, lines)
    if lines == EVERYTHING or not (pauses := find_pauses(pair)):
        return plain, plain_unseen
    moving, unseen = _with_settings_for(table, without_pauses(pair, pauses), lines)
    paid_bits = moving.pair.paid_bits + bits_if_left_out(table, moving.alice, pauses)
    moving = dataclasses.replace(moving, pair=dataclasses.replace(moving.pair, paid_bits=paid_bits))
    ways = (plain, plain_unseen + bits_if_left_in(table, plain.alice, pauses)), (moving, unseen)
    return max(ways, key=lambda way: _net_bits(table, *way))


def _paying(table: Table, prepared: Prepared, bits: int) -> Prepared:
    """A large debt is spread over the blocks, of which the host can tell how many will be kept."""
    if bits <= _LARGEST_DEBT:
        return prepared.debited(bits)
    credits = np.sort(forecast(table, prepared.alice, prepared.bob).secret) * WINDOW / table.length
    debits = np.arange(1, EVERYTHING + 1)
    # A fifth is spare, since the boards' own dither and ladder will keep other blocks than the forecast did.
    paid = 0.8 * debits * (len(credits) - np.searchsorted(credits, debits, "right")) * table.length / WINDOW
    return prepared.debited(0, int(debits[np.argmax(paid >= bits)]) if (paid >= bits).any() else EVERYTHING)


def prepare(table: Table, pair: Pair, profile: Profile | None = None) -> Prepared:
    """Chooses settings unless there is a profile, and debits all that the host can see and a board cannot."""
    require_measurable(table)
    if profile:
        prepared, unseen = _with_profile(table, _without_calibration(pair, profile), profile)
    else:
        prepared, unseen = _with_own_settings(table, without_delayed_copies(pair))
    causes = []
    if any("repeats itself" in note for note in prepared.pair.notes):
        causes.append("the capture goes over the same ground again: move along a new path")
    if unseen + (profile.unseen_bits if profile else 0) >= EVERYTHING:
        causes.append(
            "the source is periodic or repeats itself, as with a fan, laps or steady motion: move irregularly"
        )
    prepared = dataclasses.replace(prepared.debited(0, unseen), causes=tuple(causes))
    return _paying(table, prepared, prepared.pair.paid_bits)


def for_version_1(table: Table, prepared: Prepared) -> Prepared:
    """Profiles that a version 1 board takes. Its ledger sees less, so its ceiling is what version 2 would earn."""
    ours, pair = prepared.alice.profile, prepared.pair
    if not ours or ours.version == 1:
        return prepared
    if len(np.unique(pair.contexts)) > 1:
        raise InputError(
            "a version 1 board cannot tell contexts apart, so it would count what is public: flash a new image"
        )
    average_shift = min(math.ceil(math.log2(ours.average)), 7)
    rate = forecast(table, prepared.alice, prepared.bob).secret.sum() / len(pair.alice)
    ceiling = max(int(rate * (WINDOW << average_shift) / ours.components), 1)
    # A log power is far larger than its changes, so its weights must cancel or be small.
    first = int(pair.kind != LEVEL and len(pair.used) > ours.components)
    basis = np.zeros((ours.components, ours.width), np.int64)
    vectors = cosine_basis(len(pair.used), first, ours.components)
    basis[:, pair.used] = to_weights(vectors, _ROOM_FOR_WEIGHTS if first or pair.kind == LEVEL else _ROOM_FOR_LOGS)
    streams = []
    for stream in prepared.alice, prepared.bob:
        assert stream.profile
        own = {name: getattr(stream.profile, name) for name in ("kind", "exponent", "shift", "step", "paid_bits")}
        data = pack_profile(basis=basis.tolist(), average_shift=average_shift, ceiling=ceiling, **own)
        streams.append(Stream(stream.readings, Profile(data), None, stream.side))
    return dataclasses.replace(prepared, alice=streams[0], bob=streams[1])
