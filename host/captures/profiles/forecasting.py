"""What two boards would make of a capture, by running the board's own code, and where its bits go."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.profile_format import NO_CEILING
from ....codegen.formats.table_format import Table
from ....device.terms import WINDOW
from ...coding import engine
from ...coding.engine import Counts, Samples
from .conditioning import Stream

CEILING_STEP = 32
CEILING_BITS = 4  # name one of its multiples
_CEILING_ROWS = 65536


@dataclass(frozen=True)
class Account:
    """Where the bits go, from the top down. Each line but the first and the last is a loss."""

    shared: int  # by the samples of all blocks, were they independent and Gaussian with the noise that they show
    dropped_blocks: int  # that did not decode, or netted nothing
    reconciliation: int  # what the short code publishes beyond the least possible
    checks: int
    endings: int
    predictable: int  # the estimate's debit, with all that the profile adds to it
    eavesdropper: int  # and any ceiling
    settings: int  # telling the profile and the alignment, and the eavesdropper's luck
    left_over: int  # in exchanges that gave no key
    in_keys: int


@dataclass(frozen=True)
class Forecast:
    """Chained keys in incremental mode."""

    blocks: NDArray[Any]  # engine.BLOCK_FIELDS
    balance: int  # of the last exchange, which ran out
    samples: tuple[Samples, Samples]

    @property
    def reconciled(self) -> Counts:
        """For each block, the bits left after the public ones."""
        return np.asarray(self.blocks["key_bits"] - self.blocks["check"] - self.blocks["ending"])

    @property
    def debits(self) -> Counts:
        """The larger of the two sides'; negative where a health test fails."""
        return np.where(self.blocks["health"], -1, self.blocks["debit"]).astype(np.int32)

    @property
    def secret(self) -> Counts:
        return np.asarray(np.maximum(self.blocks["credit"], 0))

    @property
    def total(self) -> int:
        """The ledger's, over the keys and the last exchange."""
        return int(self.blocks["released"].sum()) + self.balance

    def ceiling(self, length: int) -> int:
        """A round number of bits in 64 samples, just above what the best blocks hold."""
        kept = self.blocks["key_bits"][self.blocks["kept"] > 0]
        best = int(np.quantile(kept, 0.98)) * WINDOW // length if len(kept) else 0
        return (best // CEILING_STEP + 1) * CEILING_STEP if len(kept) else NO_CEILING

    def account(self, length: int) -> Account:
        blocks, kept = self.blocks, self.blocks["kept"] > 0
        ours, theirs = (side[: len(blocks) * length].reshape(-1, length) / 8192 for side in self.samples)
        # Bob's doubt about a sample is the variance of the two sides' difference, or at most that of a label.
        doubt = np.clip((ours - theirs).var(axis=1), 1e-5, 1) if len(blocks) else np.ones(0)
        shared = np.maximum(np.round(-length / 2 * np.log2(doubt * (1 - doubt / 4))), blocks["key_bits"])
        key_bits, checks, endings = (int(blocks[name].sum()) for name in ("key_bits", "check", "ending"))
        debit, credit, released = (int(blocks[name][kept].sum()) for name in ("debit", "credit", "released"))
        unreleased = int(blocks["unreleased"].sum()) + self.balance
        return Account(
            shared=int(shared.sum()),
            dropped_blocks=int(shared[~kept].sum()),
            reconciliation=int(shared[kept].sum()) - key_bits,
            checks=checks,
            endings=endings,
            predictable=debit,
            eavesdropper=key_bits - checks - endings - debit - credit,
            settings=credit - released - unreleased,
            left_over=unreleased,
            in_keys=released,
        )


def in_blocks(values: Samples, length: int) -> Samples:
    return values[: len(values) // length * length].reshape(-1, length)


def forecast(table: Table, alice: Stream, bob: Stream, eve_per_mille: int = 0, key_bits: int = 128) -> Forecast:
    (ours, our_held), (theirs, their_held) = alice.made, bob.made
    samples = np.stack([in_blocks(side, table.length) for side in (ours, theirs)])
    held = None
    if our_held is not None and their_held is not None:
        held = np.stack([in_blocks(side, table.length) for side in (our_held, their_held)])
    return Forecast(*engine.run_link(table, samples, held, eve_per_mille, key_bits, max_blocks=64), (ours, theirs))


def under_ceiling(table: Table, alice: Stream, bob: Stream) -> tuple[Stream, Stream]:
    """Both sides with the ceiling that their blocks call for, from which a cold block then starts."""
    ceiling = forecast(table, alice.rows(slice(_CEILING_ROWS)), bob.rows(slice(_CEILING_ROWS))).ceiling(table.length)
    assert alice.profile and bob.profile
    return alice.with_profile(alice.profile.with_ceiling(ceiling)), bob.with_profile(bob.profile.with_ceiling(ceiling))


def window_debits(table: Table, stream: Stream) -> Counts:
    """What a board's estimate takes off each block of one side, for each 64 samples; a failed health test takes all."""
    samples, held = stream.made
    held_blocks = None if held is None else in_blocks(held, table.length)
    debits = engine.assess_blocks(table, in_blocks(samples, table.length), held_blocks)[0]
    return np.where(debits < 0, table.levels * WINDOW, debits * WINDOW // table.length).astype(np.int32)
