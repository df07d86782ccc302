"""Finds measured columns that both sides copied from one log. What was copied was sent, and so is not secret."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from ..alignment.search import Alignment
from ..readers.capture import Capture, Column
from ..readers.columns import COPIED
from ..readers.patterns import JUDGED_ROWS

Indices = NDArray[np.intp]
_CROSSED_COLUMNS = 8
_RUN = 32  # rows; even with noise of only 0.1 dB, whole dBm agree for that long in one run of 50


def _in_runs(flags: NDArray[np.bool_]) -> NDArray[np.int64]:
    """How many are set in each run of rows."""
    return np.asarray(flags[: len(flags) // _RUN * _RUN].reshape(-1, _RUN, flags.shape[1]).sum(axis=1))


def copied_columns(
    alice: Capture, bob: Capture, found: Alignment, columns: tuple[Indices, Indices]
) -> NDArray[np.bool_]:
    """Our columns that move and are among theirs to the last digit, even with a constant added."""
    if alice is bob:
        return np.zeros(len(columns[0]), np.bool_)
    spacing = len(found.ours) // JUDGED_ROWS + 1
    ours = np.diff(alice.values[found.ours[::spacing]][:, columns[0]], axis=0)
    theirs = np.diff(bob.values[found.theirs[::spacing]][:, columns[1]], axis=0)
    moves = ours != 0
    copied = np.zeros(ours.shape[1], np.bool_)
    # Where each log also holds what the other radio reported, the copies stand crosswise.
    for shift in range(ours.shape[1] if ours.shape[1] <= _CROSSED_COLUMNS else 1):
        differs = np.abs(ours - np.roll(theirs, shift, axis=1)) > 1e-9 * np.abs(ours)
        copied |= 200 * differs.sum(axis=0) <= moves.sum(axis=0)
        # Copies that lost rows may be mispaired here and there, but agree over long runs, as no two radios do.
        busy = _in_runs(moves) >= _RUN // 2
        copied |= 3 * (busy & (_in_runs(differs) == 0)).sum(axis=0) > np.maximum(busy.sum(axis=0), 3)
    return np.asarray(copied & (moves.sum(axis=0) >= 16))


def without_copies(alice: Capture, bob: Capture, copies: Indices) -> tuple[Capture, Capture]:
    """The captures with these of Alice's columns no longer measured. They may yet prove to be a schedule."""
    labels = {label: at for at in copies for names in alice.labels[at : at + 1] for label in names}
    usable = np.ones(alice.values.shape[1], np.bool_) if alice.usable is None else alice.usable.copy()
    usable[copies] = False
    accounts = (
        [Column(c.name, "ignored", COPIED) if c.name in labels and c.role == "measured" else c for c in side.account]
        for side in (alice, bob)
    )
    spare = alice.spare | {label: alice.values[:, at].real.astype(np.float64) for label, at in labels.items()}
    ours = dataclasses.replace(alice, account=next(accounts), spare=spare, usable=usable)
    return ours, dataclasses.replace(bob, account=next(accounts))
