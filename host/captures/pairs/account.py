"""What a report says of how two captures were read and paired."""

from collections.abc import Sequence

from ..alignment.search import Alignment
from ..readers.capture import Capture, Column


def joint_account(captures: Sequence[Capture], schedules: list[str]) -> tuple[Column, ...]:
    """Each name once, in the strongest role that it has in either file."""
    columns: dict[str, Column] = {}
    for column in (column for capture in captures for column in capture.account):
        if column.name in schedules:
            column = Column(column.name, "context", "each of its values has its own level, as a channel's would")
        earlier = columns.get(column.name.lower())
        if not earlier or (earlier.role == "ignored" and column.role != "ignored"):
            columns[column.name.lower()] = column
    return tuple(columns.values())


def pairing_notes(alice: Capture, bob: Capture, found: Alignment) -> list[str]:
    """The readers' notes, and how the rows were paired if that was not the plain way."""
    notes = list(dict.fromkeys([*alice.notes, *bob.notes]))
    if alice is bob:
        return notes
    if alice.numbered != bob.numbered:
        has, lacks = (alice, bob) if alice.numbered else (bob, alice)
        notes.append(f"{has.name} has sequence numbers and {lacks.name} has none, so they are not used")
    if found.slips:
        notes.append(
            f"the rows were out of step at {found.slips:,} place{'s' * (found.slips > 1)} and were put back from the "
            f"samples; telling where costs {found.paid_bits:,} bits. Boards cannot do this, and numbered probes avoid "
            "the cost"
        )
    elif found.paid_bits:
        notes.append(
            f"the rows are paired by {found.basis}, which the samples bear out best; "
            f"telling that costs {found.paid_bits} bits"
        )
    elif found.basis in ("time", "schedule"):
        notes.append(f"the rows are paired by {found.basis}")
    return notes
