"""Matches two sides' columns: by name, or by where the null subcarriers are."""

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from ....device.frontend import AMPLITUDE, COMPLEX, LEVEL
from ..readers.capture import Capture

Indices = NDArray[np.intp]


def _dead_run(live: NDArray[np.bool_]) -> int:
    """The dead columns at the start."""
    return int(np.argmax([*live, True]))


def _spectrum(capture: Capture) -> tuple[Indices, NDArray[np.bool_]]:
    """Columns by rising frequency, and which of those are live. A guard band in the middle marks an FFT's order."""
    width = capture.values.shape[1]
    live = (capture.values[:4096] != 0).mean(axis=0) > 0.5 if width > 2 else np.ones(width, np.bool_)
    live = live if capture.usable is None else live & capture.usable
    order, half = np.arange(width), width // 2
    # The carrier's own null is three wide at most, and then the edges have the wider guard bands.
    in_middle = _dead_run(live[half:]) + _dead_run(live[:half][::-1])
    at_edges = _dead_run(live) + _dead_run(live[::-1])
    if width >= 16 and in_middle >= 3 and (in_middle > 5 or in_middle > at_edges):
        order = np.roll(order, -half)
    live = live[order]
    if capture.format == "ESP32 CSI" and width == 64:
        live[32] = False  # the carrier itself; some firmware fills it in from its neighbours
    return order, live


def match_columns(alice: Capture, bob: Capture) -> tuple[Indices, Indices]:
    """Each side's columns for the same subcarriers, by rising frequency. Raises InputError if they do not match."""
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
    if alice.format == bob.format == "Nexmon" and np.array_equal(ours, theirs):
        return ours[our_live & their_live], theirs[our_live & their_live]
    if max(len(ours), len(theirs)) < 16:
        raise InputError(
            f"{alice.name} has {our_live.sum()} measured columns and {bob.name} has {their_live.sum()}: name as many "
            "of each with --alice-columns and --bob-columns"
        )
    raise InputError(
        f"{alice.name} has {our_live.sum()} live columns of {len(ours)} and {bob.name} has {their_live.sum()} of "
        f"{len(theirs)}, with null subcarriers that do not match: record both sides in the same mode and bandwidth"
    )


def kind_of(alice: Capture, bob: Capture) -> int:
    """How a board is to take the values. Raises InputError if the two sides' cannot be compared."""
    if np.iscomplexobj(alice.values) and np.iscomplexobj(bob.values):
        return COMPLEX
    real = [capture for capture in (alice, bob) if not np.iscomplexobj(capture.values)]
    positive = all(capture.values.min() >= 0 for capture in real)
    if len(real) == 1 and not positive:
        raise InputError(f"{real[0].name} holds signed levels and the other side complex values")
    in_decibels = any(capture.decibels for capture in real)
    return AMPLITUDE if len(real) == 1 or (positive and alice.values.shape[1] >= 4 and not in_decibels) else LEVEL
