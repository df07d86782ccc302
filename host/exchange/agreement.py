"""The main job: two boards agree keys, from a simulated channel or from captures, with the host carrying messages."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Table, load_table
from ..boards.faults import Faults, FaultyLine
from ..boards.kinds import make_board
from ..coding import MODES
from ..link import protocol_emu
from ..link.client import Client, Port
from ..link.ports import BAUD
from ..link.relay import Exchange, Side, run_exchange
from .job import Job
from .result import Agreement, count_costs, count_exchange
from .setting_up import install_profiles, set_up
from .sources import Source, source_for, stored_profile

_REUSE = "each run on these captures uses the same samples again: keys from a second run are not new secrets"
Observer = Callable[[Exchange], object]


def agree(clients: Sequence[Client], table: Table, job: Job, observe: Observer | None = None) -> Agreement:
    """The way of a job: find its source, set the boards up, run exchanges, and count them."""
    stored = stored_profile(clients) if job.alice is not None and job.profile is None else None
    source = source_for(clients, table, job, stored)
    try:
        return _run(clients, table, job, source, observe)
    finally:
        if stored:  # the run may have used a copy with this capture's own debits
            install_profiles(clients, (stored, stored), job)


def _run(clients: Sequence[Client], table: Table, job: Job, source: Source, observe: Observer | None) -> Agreement:
    settings = set_up(clients, table, source, job)
    alice, bob = (Side(*parts) for parts in zip(("Alice", "Bob"), clients, source.feeds, strict=True))
    names = clients[0].identity.name, clients[1].identity.name
    result = Agreement(names, MODES[settings.incremental], "ideal" if source.ideal else "measured", job.key_bits)
    result.notes, result.test_keys = list(source.notes), not clients[0].identity.production
    if captures := source.captures:
        result.measured_columns, result.context_columns = captures.names("measured"), captures.names("context")
        result.ignored_columns, result.slips = captures.names("ignored"), captures.slips
        result.warnings.append(_REUSE)
    spent, totals = [], (0, 0)
    for _ in range(job.keys or 1) if job.keys or job.alice is None else itertools.count():
        exchange = run_exchange(alice, bob)
        count_exchange(result, exchange, table.length)
        if exchange.agreed:  # each side carries its own surplus, so only the totals can be compared
            totals = totals[0] + exchange.alice.secret_bits, totals[1] + exchange.bob.secret_bits
            lower = min(exchange.alice.secret_bits, exchange.bob.secret_bits)
            result.secret_bits = min(totals) if exchange.alice.links else result.secret_bits + lower
        if observe:
            observe(exchange)
        spent += [exchange.instructions] if exchange.instructions and exchange.agreed else []
        if exchange.ran_out:
            break
    if not result.agreed:
        result.notes += source.explain()
    count_costs(result, clients, spent)
    return result


@contextlib.contextmanager
def emulated_clients(kind: str, table: Table, faults: Faults, seed: int | None) -> Iterator[list[Client]]:
    with contextlib.ExitStack() as stack:
        clients = []
        for side, name in enumerate(("Alice", "Bob")):
            own_seed = None if seed is None else 2 * seed + side
            board = make_board(kind, seed=own_seed, built_for=table)
            line = board if faults == Faults() else FaultyLine(board, faults, own_seed)
            clients.append(stack.enter_context(Client(protocol_emu.Serial(f"{name}'s board", BAUD, board=line))))
            if clients[-1].status().table_checksum != int.from_bytes(table.id, "little"):
                clients[-1].write_file(table.data)
        yield clients


def emulate(
    job: Job | None = None,
    *,
    board: str = "native",
    table: Table | StrPath = "default",
    loss: float = 0.0,
    corrupt: float = 0.0,
    observe: Observer | None = None,
) -> Agreement:
    """Agrees keys on two emulated boards.

    Args:
        job: The source of samples, and the keys to agree.
        board: The kind of board, such as "native" or "nrf51".
        table: A table, its file, or the name of a ready-made one.
        loss: The chance that a frame on a serial line is lost.
        corrupt: The chance that one is damaged.
        observe: Is told of the exchange as it goes.

    Returns:
        The counts of keys, bits and messages.

    Raises:
        InputError: An option or a file is wrong.
        FadekeyError: A board or its link failed.
    """
    job, table = job or Job(), load_table(table)
    with emulated_clients(board, table, Faults(loss, corrupt), job.seed) as clients:
        return agree(clients, table, job, observe)


def pair(
    alice: Port, bob: Port, job: Job | None = None, *, baud: int = BAUD, observe: Observer | None = None
) -> Agreement:
    """Agrees keys on two ports, with the table that both boards hold.

    Args:
        alice: The port of the board that speaks first.
        bob: The port of the board that decodes.
        job: The source of samples, and the keys to agree.
        baud: The speed of both lines.
        observe: Is told of the exchange as it goes.

    Returns:
        The counts of keys, bits and messages.

    Raises:
        InputError: An option or a file is wrong.
        FadekeyError: The tables differ, or a board or its link failed.
    """
    if alice == bob and not str(alice).startswith("emu://"):
        raise InputError(f"Alice and Bob need a port each, and both are {alice}")
    with Client(alice, baud) as first, Client(bob, baud) as second:
        tables = first.read_table(), second.read_table()
        if tables[0].data != tables[1].data:
            held = (
                f"{table.name} is {table.id[::-1].hex()} (length {table.length}, list {table.list})" for table in tables
            )
            raise FadekeyError(f"the boards' tables differ: {' and '.join(held)}; flash the same to both")
        return agree([first, second], tables[0], job or Job(), observe)
