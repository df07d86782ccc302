"""What is wrong with two captures that give no key, as far as reading and pairing them shows."""

import numpy as np

from ..alignment.features import shared
from ..alignment.path import Floats
from ..alignment.search import Alignment
from ..readers.capture import Capture, listed
from ..readers.patterns import correlation, counts_up, is_copy, moves_with

SHARED_LOG = (
    "the two sides' columns are the same to the last digit, so they are one shared log and hold nothing secret: give "
    "each radio's own readings"
)
_BLOCK = 64  # samples; the entropy estimate takes no fewer
_MOST_COMPONENTS = 16
_STILL_DB = 1.2  # whole-dBm readings of a still channel spread by up to about 1 dB
_SOMETHING = 32  # bits in common that chance does not give


def _better_columns(alice: Capture, bob: Capture, found: Alignment) -> list[str]:
    """Columns that were left out although they move together on the two sides, as a radio's readings do.

    Gaps between packets do too, but with next to no noise.
    """
    names = []
    for name, values in alice.spare.items():
        if (other := bob.spare.get(name)) is not None:
            ours, theirs = values[found.ours], other[found.theirs]
            if 0.6 < moves_with(ours, theirs) < 0.999 and np.mean(ours == theirs) < 0.9:
                names += [] if counts_up(ours) or is_copy(ours, theirs) else [name]
    return names


def diagnose(
    alice: Capture, bob: Capture, found: Alignment, levels: tuple[Floats, Floats], width: int, in_db: bool
) -> list[str]:
    """The likeliest cause first; nothing if the fault is not in the files.

    Args:
        alice: her capture.
        bob: his, or hers again if there is one side.
        found: how their rows were paired.
        levels: the strongest components of the paired rows, less each context's mean.
        width: the number of columns that are measured.
        in_db: whether the levels are known to be in decibels.
    """
    doubts = list(dict.fromkeys([*alice.doubts, *bob.doubts]))
    rows, fewest = len(found.ours), min(len(alice.values), len(bob.values))
    if alice is bob:
        return doubts
    if found.could_share > 1.2 * found.shared_bits + _SOMETHING:
        return [*doubts, "the rows are out of step: leave out --no-align, or number the probes"]
    if 2 * rows < fewest and found.shared_bits < _SOMETHING:
        return [
            *doubts,
            f"the rows are out of step: only {rows:,} of {fewest:,} find a partner by {found.basis}; log the same "
            "probe's number on both sides",
        ]
    if rows < 16 or rows * min(width, _MOST_COMPONENTS) < 2 * _BLOCK:
        return [*doubts, f"there are too few rows: {rows:,} are paired, and a key takes hundreds; record for longer"]
    in_common = shared(*levels).score
    if found.slips and found.paid_bits > in_common / 10 and in_common >= _SOMETHING:
        return [
            *doubts,
            f"the rows were out of step, and telling the {found.slips:,} slips cost {found.paid_bits:,} bits: number "
            "the probes, which costs nothing",
        ]
    if in_common >= _SOMETHING:
        return doubts
    if names := _better_columns(alice, bob, found):
        doubts.append(
            f"the wrong columns may be measured, for the sides have more in common in {listed(names)}: if a radio "
            "measured those, name them with --alice-columns and --bob-columns"
        )
    spreads = [float(side.std(axis=0).max()) for side in levels]
    if min(spreads) < 1e-9 * max(float(np.abs(side.values[:16]).max()) for side in (alice, bob)) + 1e-30:
        return [*doubts, "the readings never change: the radio is stuck, or the channel is quite still"]
    if in_db and max(spreads) < _STILL_DB:
        return [
            *doubts,
            f"the channel is still, moving by only {max(spreads):.1f} dB: move a radio, or something near it",
        ]
    if (alike := correlation(levels[0][:, 0], levels[1][:, 0])) < 0.3:
        doubts.append(
            f"there is nothing shared between the two sides (correlation {alike:.2f}): check that they recorded the "
            "same probes, answer each probe sooner, and move a radio"
        )
    return doubts
