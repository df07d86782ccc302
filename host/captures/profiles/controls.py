"""What two more recordings show: the same set-up with nothing moving, and a third radio that heard the same probes."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from ....codegen.formats.table_format import Table
from ....device.terms import WINDOW
from ..pairs.pairing import Pair
from ..readers.capture import Values
from .conditioning import Stream, levels_of, tags_of, to_readings
from .forecasting import Forecast, window_debits
from .lines import EVERYTHING
from .repeats import autocorrelation

_DEVIATIONS = 3  # of margin for a correlation; chance exceeds it once in 740
_MOST_CORRELATION = 0.999
_SHIFTS = (-2, -1, 1, 2)


def still_bits(table: Table, alice: Stream, expected: Forecast, control: Pair) -> int:
    """What 64 samples would earn with nothing moving, if they reconciled as well as the capture's best blocks.

    The ledger keeps lucky blocks and drops the rest, so a debit of the mean alone would still leave keys.
    """
    profile = alice.profile
    assert profile
    name = control.captures[0].name
    if (control.kind, control.alice.shape[1]) != (profile.kind, profile.width):
        raise InputError(f"{name} does not have the capture's columns, so it is no control for it")
    tags = tags_of(control)
    if (contexts := int(tags[:, 0].max()) + 1) > profile.contexts:
        profile = profile.with_contexts(contexts)
    debits = window_debits(table, Stream(to_readings(control.alice, control.kind, profile.exponent), profile, tags))
    if len(debits) < 2:
        rows = (2 * table.length // profile.components + 2) * profile.average + 2 * contexts
        raise InputError(f"{name} is too short for a control: record {rows} rows or more")
    reconciled = expected.reconciled[expected.blocks["kept"] > 0] * WINDOW / table.length
    if not len(reconciled) or reconciled.mean() + reconciled.std() < np.quantile(debits, 0.25):
        return 0
    luck = 4 * max(float(reconciled.std()), 12)  # the ideal source's blocks vary by 12 bits
    return min(max(math.ceil(reconciled.mean() + luck - np.quantile(debits, 0.25)), 0), EVERYTHING)


def eve_correlation(pair: Pair, alice: Stream, values: Values, heard: NDArray[np.bool_]) -> float:
    """An upper bound on how well the third radio's samples correlate with Alice's.

    Both go through Alice's front end, on the probes that both heard. She may combine all her components and shift
    them in time, and she is judged on innovations as well, since a slow trend would drown those.
    """
    assert alice.profile
    profile, ours = alice.profile, alice.rows(heard)
    theirs = values[heard]
    if pair.kind:  # she can scale her readings as she likes, and so can we
        theirs = theirs * (np.abs(pair.alice).mean() / (np.abs(theirs).mean() + 1e-300))
    else:
        levels, own = levels_of(theirs, 0), levels_of(pair.alice[heard], 0)
        theirs = (levels - levels.mean()) * own.std() / (levels.std() + 1e-300) + own.mean() if len(own) else levels
    hers = dataclasses.replace(ours, readings=to_readings(theirs, pair.kind, profile.exponent), side=2)
    x, z = (stream.made[0].reshape(-1, profile.components) / 8192 for stream in (ours, hers))
    if len(x) < 16 * profile.components:
        raise InputError("the eavesdropper's recording has too few probes in common with the capture to judge it")
    return min(max(_bound(x, z), _bound(np.diff(x, axis=0), np.diff(z, axis=0))), _MOST_CORRELATION)


def _bound(x: NDArray[np.float64], z: NDArray[np.float64]) -> float:
    """The correlation that would tell as much as the best linear use of `z` tells of `x`, with its margin."""
    x, z = x - x.mean(axis=0), z - z.mean(axis=0)
    echoes = autocorrelation(x[:, 0])[1:32] @ autocorrelation(z[:, 0])[1:32]
    independent = len(x) / max(1 + 2 * float(echoes), 1)  # Bartlett's formula

    def told(features: NDArray[np.float64]) -> float:
        left = x - features @ np.linalg.lstsq(features, x, rcond=None)[0]
        share = float(np.exp(np.log(((left**2).sum(axis=0) + 1e-12) / ((x**2).sum(axis=0) + 1e-12)).mean()))
        return max(1 - share / max(1 - (features.shape[1] - 1 / x.shape[1]) / independent, 0.1), 0)

    shifted = np.hstack([z, *(np.roll(z, shift, axis=0) for shift in _SHIFTS)])
    share, more = told(z), told(shifted) if len(x) > 8 * shifted.shape[1] else 0
    if more > share + _DEVIATIONS * math.sqrt(2 * shifted.shape[1]) / independent:  # beyond the luck of more taps
        share = more
    correlation = math.sqrt(share)
    return math.tanh(
        math.atanh(min(correlation, _MOST_CORRELATION)) + _DEVIATIONS / math.sqrt(independent * x.shape[1])
    )


def eve_bits(correlation: float) -> int:
    """For a profile: her mean information about 64 samples, and her luck as if each key had only those."""
    return math.ceil(-WINDOW / 2 * math.log2(1 - correlation**2) + 6.3 * math.sqrt(WINDOW) * correlation / math.log(2))
