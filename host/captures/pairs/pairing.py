"""Makes one Pair of two sides' captures: the same probes, the same subcarriers, and what is public about each."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from ....codegen.formats.files import StrPath
from ....device.frontend import AMPLITUDE, LEVEL, MAX_WIDTH
from ..alignment.features import less_contexts, liveliest, shapes
from ..alignment.path import Floats
from ..alignment.public import probe_numbers
from ..alignment.search import Alignment, align
from ..readers import contexts
from ..readers.capture import Capture, Column, Role, Values
from ..readers.files import read_capture
from ..readers.options import Reading
from ..readers.sides import read_sides
from .account import joint_account, pairing_notes
from .copies import copied_columns, without_copies
from .diagnosis import SHARED_LOG, diagnose
from .subcarriers import kind_of, match_columns

Indices = NDArray[np.intp]
_READING_BITS = 32  # more than a board's reading holds, even a complex one


@dataclass(frozen=True, eq=False)
class Pair:
    """Both sides' values for the same probes, in the columns of Alice's file. Every value is finite."""

    alice: Values
    bob: Values
    kind: int
    used: Indices  # the columns that carry signal on both sides, by rising frequency
    captures: tuple[Capture, ...]
    notes: tuple[str, ...]
    contexts: NDArray[np.uint32]  # equal numbers for equal contexts; all 0 if there is only one
    times: NDArray[np.float64] | None  # seconds
    positions: NDArray[np.int64]  # probe numbers, with gaps where probes were lost
    alice_rows: Indices  # where each row is in Alice's capture
    bob_rows: Indices
    alice_columns: Indices  # where each of the used columns is in her capture
    paid_bits: int = 0  # what the pairing gave away about the samples, to be debited once
    slips: int = 0  # the places where rows were put back in step, a late start among them
    columns: tuple[Column, ...] = ()
    diagnosis: tuple[str, ...] = ()  # what is wrong with the files, if they give no key; the likeliest cause first

    def rows(self, keep: NDArray[np.bool_] | Indices | slice, *notes: str) -> "Pair":
        """The same pair with only these rows, and with more notes."""
        return dataclasses.replace(
            self,
            alice=self.alice[keep],
            bob=self.bob[keep],
            contexts=self.contexts[keep],
            times=None if self.times is None else self.times[keep],
            positions=self.positions[keep],
            alice_rows=self.alice_rows[keep],
            bob_rows=self.bob_rows[keep],
            notes=(*self.notes, *notes),
        )

    def names(self, role: Role) -> list[str]:
        """The columns that are "measured", "context" or "ignored"."""
        return list(dict.fromkeys(column.name for column in self.columns if column.role == role))


def _levels(alice: Capture, bob: Capture, columns: tuple[Indices, Indices], kind: int) -> tuple[Floats, Floats]:
    """A few components of each capture, without what its own contexts explain."""
    ours, theirs = (
        less_contexts(shapes(side.values, own, kind == LEVEL), contexts.of_capture(side))
        for side, own in zip((alice, bob), columns, strict=True)
    )
    lively = liveliest(ours)
    return ours[:, lively], theirs[:, lively]


def _thinned(ours: Values, theirs: Values, used: Indices, notes: list[str]) -> tuple[Values, Values, Indices, Indices]:
    """Both sides in our columns, with zeros in those that are not used, and no wider than a board takes."""
    if ours.shape[1] > MAX_WIDTH:
        spaced = np.unique(np.linspace(0, len(used) - 1, MAX_WIDTH).astype(np.intp))
        if len(used) > MAX_WIDTH:
            notes.append(f"a board takes {MAX_WIDTH} columns at most, so evenly spaced ones are used")
        return ours[:, used[spaced]], theirs[:, spaced], np.arange(len(spaced)), used[spaced]
    placed = np.zeros_like(ours)
    placed[:, used] = theirs
    ours[:, np.setdiff1d(np.arange(ours.shape[1]), used)] = 0
    return ours, placed, used, used


def _matched(alice: Capture, bob: Capture) -> tuple[Indices, Indices]:
    used, their_columns = match_columns(alice, bob)
    if not len(used):
        raise InputError(f"{alice.name} and {bob.name} have no column that is not zero in both")
    return used, their_columns


def _rows(alice: Capture, bob: Capture, levels: tuple[Floats, Floats], reading: Reading) -> Alignment:
    if alice is bob:
        return Alignment(np.arange(len(alice.values)), np.arange(len(alice.values)), "place")
    found = align(alice, bob, levels, reading)
    if not len(found.ours):
        raise InputError(f"{alice.name} and {bob.name} have no usable row in common")
    return found


def pair_captures(alice: Capture, bob: Capture, reading: Reading | None = None) -> Pair:
    """Pairs two captures' rows and columns. Pass one capture twice to look at it alone.

    Raises:
        InputError: if they have no row or no column in common.
    """
    reading, columns, kind = reading or Reading(), _matched(alice, bob), kind_of(alice, bob)
    levels = _levels(alice, bob, columns, kind)
    found = _rows(alice, bob, levels, reading)
    copied = copied_columns(alice, bob, found, columns)
    if copied.any() and not copied.all():
        alice, bob = without_copies(alice, bob, columns[0][copied])
        columns = columns[0][~copied], columns[1][~copied]
        levels = _levels(alice, bob, columns, kind)

    settings, agreed = contexts.of_pair(alice, bob, found.ours, found.theirs)
    schedules = contexts.schedules(alice, bob, (found.ours, found.theirs), levels[0][found.ours], settings)
    numbers = contexts.numbered([*settings, *schedules.values()], len(found.ours))
    levels = less_contexts(levels[0][found.ours], numbers), less_contexts(levels[1][found.theirs], numbers)
    notes, paid_bits = pairing_notes(alice, bob, found), found.paid_bits
    if copied.all():  # all of a shared log is public, so it is paid for in full
        diagnosis, paid_bits = [SHARED_LOG], _READING_BITS * alice.values.size
    else:
        diagnosis = diagnose(alice, bob, found, levels, len(columns[0]), kind != LEVEL or alice.decibels)

    ours, theirs = alice.values[found.ours], bob.values[found.theirs][:, columns[1]]
    if kind == AMPLITUDE:
        ours, theirs = np.abs(ours).astype(np.float64), np.abs(theirs).astype(np.float64)
    ours, theirs, used, origins = _thinned(ours, theirs, columns[0], notes)
    pair = Pair(
        ours,
        theirs,
        kind,
        used,
        captures=(alice,) if alice is bob else (alice, bob),
        notes=tuple(notes),
        contexts=numbers,
        times=_times(alice, bob, found),
        positions=(probe_numbers(alice, alice)[0] if alice.numbered else alice.positions)[found.ours],
        alice_rows=found.ours,
        bob_rows=found.theirs,
        alice_columns=origins,
        paid_bits=paid_bits,
        slips=found.slips,
        columns=joint_account((alice, bob), list(schedules)),
        diagnosis=tuple(diagnosis),
    )
    if agreed.all():
        return pair
    return pair.rows(agreed, f"{(~agreed).sum():,} rows are left out, for the sides give different contexts")


def _times(alice: Capture, bob: Capture, found: Alignment) -> Floats | None:
    """From either side's clock, in seconds since the first probe."""
    times = (
        alice.times[found.ours] if alice.times is not None else None if bob.times is None else bob.times[found.theirs]
    )
    return None if times is None else times - times[0]


def read_pair(
    alice: StrPath,
    bob: StrPath | None,
    alice_columns: Sequence[str] = (),
    bob_columns: Sequence[str] = (),
    context_columns: Sequence[str] = (),
    reading: Reading | None = None,
) -> Pair:
    """Reads and pairs both sides' captures.

    Args:
        alice: her file, or one with both sides.
        bob: his file. If it is None and hers holds only one side, that side is paired with itself.
        alice_columns: her measurements, by name, shell pattern or number, where the file does not show them.
        bob_columns: his.
        context_columns: more columns of public settings than are recognised; each may be in either file.
        reading: whatever else the files leave unclear.

    Raises:
        InputError: if a file cannot be read or is unclear, or if the two do not match.
    """
    reading = reading or Reading()
    return pair_captures(*read_sides(alice, bob, (alice_columns, bob_columns), context_columns, reading), reading)


def read_side(
    path: StrPath, columns: Sequence[str] = (), context_columns: Sequence[str] = (), reading: Reading | None = None
) -> Pair:
    """One radio's recording, paired with itself. As `read_pair`, but its columns are never taken for two sides."""
    capture = read_capture(path, columns, context_columns, reading)
    return pair_captures(capture, capture)


def line_up(
    pair: Pair, path: StrPath, reading: Reading | None = None, columns: Sequence[str] = ()
) -> tuple[Values, NDArray[np.bool_]]:
    """Reads a third radio's recording of the same probes, and pairs it with the side that it resembles more.

    Args:
        pair: the two sides.
        path: the third file.
        reading: whatever that file leaves unclear.
        columns: its measurements; by default those that it shows, or else those named as Alice's are.

    Returns:
        Its values in the shape of `pair.alice`, and the rows that it heard. In the others it holds its last value.

    Raises:
        InputError: if the file cannot be read, or has other columns than the pair.
    """
    reading = dataclasses.replace(reading or Reading(), align=True, senders=())
    alice = pair.captures[0]
    third = _read_third(path, columns, [name for names in alice.labels for name in names], reading)
    (used, columns_of_third), kind = _matched(alice, third), kind_of(alice, third)
    if (kind == LEVEL) != (pair.kind == LEVEL):
        raise InputError(f"{path} holds another kind of values than {alice.name}: one has levels, the other amplitudes")
    options = []
    for side, rows in zip(pair.captures, (pair.alice_rows, pair.bob_rows), strict=False):
        found = _rows(side, third, _levels(side, third, _matched(side, third), kind), reading)
        partners = np.full(len(side.values), -1)
        partners[found.ours] = found.theirs
        options.append((found.worth, partners[rows]))
    partners = options[-1][1] if options[-1][0] > options[0][0] + _READING_BITS else options[0][1]
    if not (heard := partners >= 0).any():
        raise InputError(f"{path} has none of the probes of {alice.name}")
    held = partners[np.maximum.accumulate(np.where(heard, np.arange(len(heard)), heard.argmax()))]
    # A subcarrier that the third radio lacks takes its neighbour's value.
    source = np.full(alice.values.shape[1], -1)
    source[used] = columns_of_third
    source = source[pair.alice_columns]
    source = source[np.maximum.accumulate(np.where(source >= 0, np.arange(len(source)), (source >= 0).argmax()))]
    values = np.zeros_like(pair.alice)
    taken = third.values[held][:, source]
    values[:, pair.used] = np.abs(taken) if pair.kind == AMPLITUDE else taken
    return values, heard


def _read_third(path: StrPath, columns: Sequence[str], like: list[str], reading: Reading) -> Capture:
    try:
        return read_capture(path, columns, (), reading)
    except InputError as error:
        try:
            return read_capture(path, columns or like, (), reading)
        except InputError:
            raise error from None
