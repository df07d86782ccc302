"""Adds to a profile's debit all that the host can see in a capture and a board cannot."""

from ....codegen.formats.table_format import Table
from .conditioning import Stream
from .forecasting import forecast
from .patterns import pattern_bits
from .predictors import unseen_bits
from .spectrum import Spectrum

_ROWS = 65536


def debited(stream: Stream, paid_bits: int = 0, unseen: int = 0) -> Stream:
    """With a profile that also pays these bits once, and these for every 64 samples."""
    return (
        stream.with_profile(stream.profile.debited(paid_bits, unseen))
        if stream.profile and paid_bits + unseen
        else stream
    )


def audit(table: Table, alice: Stream, bob: Stream, spectrum: Spectrum, line_bits: int = 0) -> int:
    """The bits in 64 samples to debit beyond what their version 2 profile does. Lines and far lags see the same."""
    assert alice.profile
    unseen = max(max(line_bits, unseen_bits(alice)) - alice.profile.unseen_bits, 0)
    alice, bob = (debited(side.rows(slice(_ROWS)), 0, unseen) for side in (alice, bob))
    expected = forecast(table, alice, bob)
    return unseen + max(pattern_bits(table, alice, expected), spectrum.unseen_bits(table, alice, expected))
