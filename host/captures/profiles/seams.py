"""What pauses cost: to list them if they are left out, and for the kinks that their edges put into smooth fading.

A kink spoils a board's predictors for a whole window, but not those of an eavesdropper who knows of the pause.
"""

import dataclasses
import math

import numpy as np

from ....codegen.formats.table_format import Table
from ....device.terms import LINEAR_SOURCE, WINDOW
from ..pairs.pairing import Pair
from .conditioning import Stream
from .forecasting import window_debits
from .pauses import Pauses

_MISPLACED = 0.25  # the share of edges at which smooth motion starts or ends too gently to tell the row
_KINK_BITS = 20  # what a tracker of Rayleigh fading gains from each; the stale share's margin covers one a window


def _is_linear(stream: Stream) -> bool:
    return stream.profile is not None and stream.profile.pace == LINEAR_SOURCE


def _usual_gain(table: Table, stream: Stream) -> float:
    """What a board's predictors gain in a window without a kink."""
    debits = window_debits(table, stream)
    return float(np.median(debits)) if len(debits) else 0.0


def without_pauses(pair: Pair, pauses: Pauses) -> Pair:
    """Where they are follows from the samples, so the pair owes the length of a message that lists them."""
    note = (
        f"the radios lay still for {np.count_nonzero(~pauses.moving):,} rows, which are left out; telling where "
        f"costs {pauses.bits:,} bits. Boards cannot do this, and skip only whole blocks"
    )
    return dataclasses.replace(pair, paid_bits=pair.paid_bits + pauses.bits).rows(pauses.moving, note)


def bits_if_left_out(table: Table, in_motion: Stream, pauses: Pauses) -> int:
    """What a board misses in all, where pauses were cut out of Gaussian fading a row too early or too late."""
    kinks = min(_MISPLACED * pauses.edges, len(in_motion.made[0]) / WINDOW)
    return math.ceil(kinks * _usual_gain(table, in_motion)) if _is_linear(in_motion) else 0


def bits_if_left_in(table: Table, alice: Stream, pauses: Pauses | None) -> int:
    """What a board misses in 64 samples in motion, if each edge stays in as a kink."""
    if not pauses:
        return 0
    in_motion = alice.rows(pauses.moving)
    kinks = pauses.edges / max(len(in_motion.made[0]) / WINDOW, 1)
    return math.ceil(kinks * _usual_gain(table, in_motion) if _is_linear(alice) else _KINK_BITS * max(kinks - 1, 0))
