"""What a user can say about how captures are to be read. It imports little, so that commands start quickly."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....codegen.formats.errors import InputError


@dataclass(frozen=True)
class Reading:
    """Settles what a capture file leaves unclear. Most files need none of it.

    Columns are given by name, by shell pattern, or by number from 1.

    Attributes:
        ignore_columns: columns that are neither measured nor taken for a context, a time or a sequence number.
        sequence_column: the column that numbers the probes alike on both sides.
        time_column: the column with each probe's time.
        variables: the array to read from a MATLAB, HDF5 or .npz file; or two, Alice's and then Bob's.
        senders: the addresses whose packets count, where a capture has several. By default, the most frequent one.
        transposed: True if a file has a column for each probe, False if a row; by default its shape decides.
        align: whether rows that are out of step may be put back by comparing the two sides' samples.
        progress: whether long work shows a bar on standard error.

    Raises:
        InputError: if there are more than two variables.
    """

    ignore_columns: Sequence[str] = ()
    sequence_column: str | None = None
    time_column: str | None = None
    variables: Sequence[str] = ()
    senders: Sequence[str] = ()
    transposed: bool | None = None
    align: bool = True
    progress: bool = False

    def __post_init__(self) -> None:
        for name in "ignore_columns", "variables", "senders":
            object.__setattr__(self, name, as_names(getattr(self, name)))
        if len(self.variables) > 2:
            raise InputError("name one variable, or two: Alice's and Bob's")


def as_names(names: Sequence[str]) -> tuple[str, ...]:
    """A lone string is one name, not a sequence of letters."""
    return (names,) if isinstance(names, str) else tuple(map(str, names))
