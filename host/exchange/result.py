"""What a job came to: its keys, bits, messages and costs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..link.client import Client
from ..link.relay import Exchange


@dataclass
class Agreement:
    """The result of `emulate` and `pair`. Counts of bits, samples, blocks and messages are totals over the job."""

    boards: tuple[str, str]
    mode: str
    ledger: str  # "ideal" assumes the paper's source; "measured" estimates the entropy
    key_bits: int
    agreed: int = 0
    failed: int = 0
    mismatched: int = 0
    secret_bits: int = 0  # the lower of the two ledgers' totals over the agreed keys
    public_bits: int = 0
    samples: int = 0
    blocks: int = 0
    messages: int = 0
    retries: int = 0
    test_keys: bool = True
    instructions: dict[str, int] | None = None  # means per agreed key, and Bob's worst
    ram_bytes: int | None = None  # with the peak stack
    stack_bytes: int | None = None
    flash_bytes: int | None = None
    causes: Counter[str] = field(default_factory=Counter)
    measured_columns: list[str] = field(default_factory=list)
    context_columns: list[str] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)
    slips: int = 0  # the places where the captures' rows were put back in step
    notes: list[str] = field(default_factory=list)
    keys: list[bytes] = field(default_factory=list, repr=False)
    chained: int = 0  # the agreed keys that are links of a chain
    warnings: list[str] = field(default_factory=list)


def count_exchange(result: Agreement, exchange: Exchange, length: int) -> None:
    """Adds one exchange, whose blocks had `length` samples."""
    result.blocks += exchange.alice.blocks
    result.samples += exchange.alice.blocks * length
    result.public_bits += exchange.alice.public_bits
    result.messages += len(exchange.steps)
    if exchange.agreed:
        result.agreed += 1
        result.chained += bool(exchange.alice.links)
        result.keys += [exchange.alice.key] if exchange.alice.key else []
    elif exchange.mismatched:
        result.mismatched += 1
    elif not (exchange.ran_out and result.agreed + result.failed):  # a capture's leftover rows are no failure
        result.failed += 1
        balance = min(exchange.alice.secret_bits, exchange.bob.secret_bits)
        shortfall = f", with {balance} of {result.key_bits} secret bits" if exchange.ran_out else ""
        result.causes[f"{exchange.failure}{shortfall}"] += 1


def count_costs(result: Agreement, clients: Sequence[Client], spent: Sequence[tuple[int, int]]) -> None:
    """`spent` has Alice's and Bob's instructions for each agreed key, where the boards can count them."""
    result.retries = sum(client.channel.retries for client in clients)
    if costs := [cost for client in clients if (cost := client.cost())]:
        result.ram_bytes = max(cost.ram_bytes for cost in costs)
        result.stack_bytes = max(cost.stack_bytes for cost in costs)
        result.flash_bytes = max(cost.flash_bytes for cost in costs)
    if spent:
        ours, theirs = zip(*spent, strict=True)
        result.instructions = {
            "alice": sum(ours) // len(ours),
            "bob": sum(theirs) // len(theirs),
            "bob_worst": max(theirs),
        }
