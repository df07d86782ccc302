"""What `fadekey board` does."""

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Table
from .faults import Faults, FaultyLine
from .kinds import make_board
from .repl import ReplBoard
from .terminal import BoardTerminal


def serve_board(
    kind: str,
    *,
    state: StrPath | None = None,
    faults: Faults | None = None,
    built_for: Table | StrPath = "default",
    repl: bool = False,
    seed: int | None = None,
) -> BoardTerminal:
    """A board on a new pseudo-terminal at `.path`. It answers while `.serve()` runs.

    Args:
        kind: The kind of board, such as "native" or "nrf51".
        state: A folder that keeps what is flashed.
        faults: What goes wrong on the line.
        built_for: The table that the firmware is built for.
        repl: Start a MicroPython board at its REPL.
        seed: Makes the board and the faults repeatable.

    Returns:
        The terminal, not yet serving.

    Raises:
        InputError: The kind is unknown, or has no REPL.
    """
    if repl and kind != "micropython":
        raise InputError("only the micropython board has a REPL")
    board = ReplBoard(state) if repl else make_board(kind, state, seed, built_for)
    return BoardTerminal(board if faults in (None, Faults()) else FaultyLine(board, faults or Faults(), seed))
