"""Lines up two sides' captures: rows by sequence number, columns by name or by where the null subcarriers are."""

import dataclasses
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...device.frontend import AMPLITUDE, COMPLEX, LEVEL, MAX_WIDTH
from .capture import Capture, Column, Role, Values
from .options import Reading
from .reader import read_capture

Indices = NDArray[np.intp]


@dataclass(frozen=True)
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
            notes=(*self.notes, *notes),
        )

    def names(self, role: Role) -> list[str]:
        """The columns that are "measured", "context" or "ignored"."""
        return list(dict.fromkeys(column.name for column in self.columns if column.role == role))


def _unwrapped(capture: Capture) -> tuple[NDArray[np.int64], int]:
    """Counters of 8 bits or more wrap around. Returns the period too, or 0 if it never did."""
    period = 1 << max(int(capture.positions.max()).bit_length(), 8)
    steps = np.diff(capture.positions, prepend=capture.positions[0])
    turns = (
        np.cumsum((steps < -period // 2).astype(np.int64) - (steps > period // 2)) if capture.numbered else 0 * steps
    )
    wrapped = bool((steps < -period // 2).any()) and capture.numbered
    return (capture.positions + period * turns, period) if wrapped else (capture.positions, 0)


def _match_rows(alice: Capture, bob: Capture) -> tuple[Indices, Indices]:
    if alice.numbered != bob.numbered:
        has, lacks = (alice, bob) if alice.numbered else (bob, alice)
        raise InputError(f"{has.name} has sequence numbers and {lacks.name} has none, so their rows cannot be paired")
    (ours, our_period), (theirs, their_period) = _unwrapped(alice), _unwrapped(bob)
    if period := max(our_period, their_period):  # one side may have started after a wrap
        theirs = theirs + period * round((ours[0] - theirs[0]) / period)
    _, our_rows, their_rows = np.intersect1d(ours, theirs, return_indices=True)
    if not len(our_rows):
        raise InputError(f"{alice.name} and {bob.name} have no sequence number in common")
    return our_rows, their_rows


def _spectrum(capture: Capture) -> tuple[Indices, NDArray[np.bool_]]:
    """Columns by rising frequency, and which of those are live. A null band in the middle marks an FFT's order."""
    width = capture.values.shape[1]
    live = (capture.values[:4096] != 0).mean(axis=0) > 0.5 if width > 2 else np.ones(width, np.bool_)
    order = np.arange(width)
    if width >= 16 and not live[width // 2 - 1 : width // 2 + 2].any():
        order = np.roll(order, -(width // 2))
    live = live[order]
    if capture.format == "ESP32 CSI" and width == 64:
        live[32] = False  # the carrier itself; some firmware fills it in from its neighbours
    return order, live


def _match_columns(alice: Capture, bob: Capture) -> tuple[Indices, Indices]:
    (ours, our_live), (theirs, their_live) = _spectrum(alice), _spectrum(bob)
    our_names, their_names = alice.columns or [], bob.columns or []
    shared = set(our_names) & set(their_names)
    if len(shared) > max(len(our_names), len(their_names)) / 2 and len(set(our_names)) == len(our_names):
        theirs_by_name = {their_names[at]: at for at in theirs[their_live]}
        used = [at for at in ours[our_live] if our_names[at] in theirs_by_name]
        if len(used) >= 0.8 * our_live.sum() or our_live.sum() != their_live.sum():
            return np.array(used, np.intp), np.array([theirs_by_name[our_names[at]] for at in used], np.intp)
    if len(ours) == len(theirs) and (our_live != their_live).sum() <= len(ours) // 16:
        return ours[our_live & their_live], theirs[our_live & their_live]
    if our_live.sum() == their_live.sum():
        return ours[our_live], theirs[their_live]
    raise InputError(
        f"{alice.name} has {our_live.sum()} live columns of {len(ours)} and {bob.name} has {their_live.sum()} of "
        f"{len(theirs)}, with null subcarriers that do not match: record both sides in the same mode and bandwidth"
    )


def _kind(alice: Capture, bob: Capture) -> int:
    if np.iscomplexobj(alice.values) and np.iscomplexobj(bob.values):
        return COMPLEX
    real = [capture for capture in (alice, bob) if not np.iscomplexobj(capture.values)]
    positive = all(capture.values.min() >= 0 for capture in real)
    if len(real) == 1 and not positive:
        raise InputError(f"{real[0].name} holds signed levels and the other side complex values")
    in_decibels = any(re.search(r"db|rssi", " ".join(capture.columns or [])) for capture in real)
    return AMPLITUDE if len(real) == 1 or (positive and alice.values.shape[1] >= 4 and not in_decibels) else LEVEL


def pair_captures(alice: Capture, bob: Capture) -> Pair:
    """Pass one capture twice to look at it alone."""
    our_rows, their_rows = _match_rows(alice, bob)
    used, their_columns = _match_columns(alice, bob)
    if not len(used):
        raise InputError(f"{alice.name} and {bob.name} have no column that is not zero in both")
    kind = _kind(alice, bob)
    ours, theirs = alice.values[our_rows], bob.values[their_rows][:, their_columns]
    if kind == AMPLITUDE:
        ours, theirs = np.abs(ours).astype(np.float64), np.abs(theirs).astype(np.float64)
    notes = []
    if ours.shape[1] > MAX_WIDTH:
        spaced = np.unique(np.linspace(0, len(used) - 1, MAX_WIDTH).astype(np.intp))
        ours, theirs, used = ours[:, used[spaced]], theirs[:, spaced], np.arange(len(spaced))
        notes.append(f"a board takes {MAX_WIDTH} columns at most, so evenly spaced ones are used")
    placed = np.zeros_like(ours)
    placed[:, used] = theirs
    if not alice.numbered and alice.positions[-1] != bob.positions[-1]:
        notes.append(
            "the files differ in length and have no sequence numbers, so lost packets put the rows out of step"
        )
    settings = [
        side[rows] for capture, rows in ((alice, our_rows), (bob, their_rows)) for side in capture.contexts.values()
    ]
    contexts = np.unique(np.column_stack([0 * our_rows, *settings]), axis=0, return_inverse=True)[1]
    return Pair(
        ours,
        placed,
        kind,
        used,
        (alice,) if alice is bob else (alice, bob),
        tuple(notes),
        contexts.ravel().astype(np.uint32),
        None if alice.times is None else alice.times[our_rows],
        _unwrapped(alice)[0][our_rows],
        our_rows,
        columns=tuple(dict.fromkeys([*alice.account, *bob.account])),
    )


def read_pair(
    alice: StrPath,
    bob: StrPath | None,
    alice_columns: Sequence[str] = (),
    bob_columns: Sequence[str] = (),
    context_columns: Sequence[str] = (),
    reading: Reading | None = None,
) -> Pair:
    """From a file for each side, or one file with both. If that has just two plain columns, they need no names."""
    ours = read_capture(alice, alice_columns, context_columns)
    one_file = bob is None or (os.path.exists(bob) and os.path.samefile(alice, bob))
    if bob is not None and not one_file:
        return pair_captures(ours, read_capture(bob, bob_columns, context_columns))
    if alice_columns and bob_columns and list(alice_columns) != list(bob_columns):
        return pair_captures(ours, dataclasses.replace(read_capture(alice, bob_columns), skipped=[]))
    if ours.values.shape[1] == 2 and not np.iscomplexobj(ours.values) and not alice_columns and not bob_columns:
        first = dataclasses.replace(ours, values=ours.values[:, :1], columns=None)
        second = dataclasses.replace(ours, values=ours.values[:, 1:], columns=None, skipped=[])
        return pair_captures(first, second).rows(slice(None), "the file's two columns are taken as Alice and Bob")
    if bob is not None or bob_columns:
        raise InputError(f"both sides are in {alice}: name each side's own with --alice-columns and --bob-columns")
    return pair_captures(ours, ours)


def read_side(
    path: StrPath, columns: Sequence[str] = (), context_columns: Sequence[str] = (), reading: Reading | None = None
) -> Pair:
    """One radio's recording, paired with itself. Two columns in it are never taken for two sides."""
    capture = read_capture(path, columns, context_columns)
    return pair_captures(capture, capture)


def line_up(pair: Pair, path: StrPath, reading: Reading | None = None) -> tuple[Values, NDArray[np.bool_]]:
    """A third radio's values in the shape of `pair.alice`, and which rows it heard. It holds its last value between."""
    third = pair_captures(pair.captures[0], read_capture(path))
    order = np.argsort(third.alice_rows)
    nearest = order[np.maximum(np.searchsorted(third.alice_rows[order], pair.alice_rows, "right") - 1, 0)]
    return third.bob[nearest], third.alice_rows[nearest] == pair.alice_rows
