"""The main job: two boards agree keys, from a simulated channel or from captures, with the host carrying messages."""

import contextlib
import itertools
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.profile_format import Profile, load_profile
from ...codegen.formats.secrecy import per_mille
from ...codegen.formats.table_format import Table, load_table
from ...device import errors, store
from ..boards.faults import Faults, FaultyLine
from ..boards.kinds import make_board
from ..choices import MODES
from ..link import protocol_emu
from ..link.channel import Refusal
from ..link.client import Client, Port, Settings
from ..link.ports import BAUD
from ..link.relay import Exchange, Side, run_exchange
from .job import Job
from .sources import Source, capture_source, simulated_source


@dataclass
class Agreement:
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


_REUSE = "each run on these captures uses the same samples again: keys from a second run are not new secrets"
Observer = Callable[[Exchange], object]


def _install_profiles(clients: Sequence[Client], profiles: Sequence[Profile | None], job: Job) -> None:
    for client, profile in zip(clients, profiles, strict=True):
        if profile and client.status().profile_checksum != int.from_bytes(profile.id, "little"):
            client.write_file(profile.data, job.psk)


def _stored_profile(clients: Sequence[Client]) -> Profile | None:
    """A profile that the user fitted and flashed is used, and never replaced by a generic one."""
    stored = [
        Profile(data, f"the profile on {client.name}")
        for client in clients
        if (data := client.read_file(store.PROFILE))
    ]
    fitted = [profile for profile in stored if profile.calibration_rows]
    if len({profile.data for profile in fitted}) > 1:
        raise FadekeyError(f"{clients[0].name} and {clients[1].name} have different profiles: flash the same to both")
    return fitted[0] if fitted else None


def _source(clients: Sequence[Client], table: Table, job: Job, stored: Profile | None) -> Source:
    if (production := [client.identity.production for client in clients]) != [False, False]:
        if not all(production) or job.alice is not None:
            raise InputError(
                "production firmware measures for itself: pair it with another such board, without captures"
            )
        return Source((None, None), False)
    if job.alice is None or job.bob is None:
        seed = secrets.randbits(64) if job.seed is None else job.seed
        return simulated_source(table, table.usual_snr_db if job.snr_db is None else job.snr_db, seed)
    profile = stored if job.profile is None else load_profile(job.profile)
    return capture_source(table, job, profile, all(client.identity.has_version_2 for client in clients))


def _chains(clients: Sequence[Client], job: Job) -> bool:
    old = [client.name for client in clients if not client.identity.has_version_2]
    if old and (job.chain or job.secret):
        raise InputError(f"{old[0]} runs version 1 firmware, which cannot chain keys: flash a new image")
    if clients[0].identity.production and (job.secret or job.chain is False):
        raise InputError("production firmware chains its keys by itself, and takes no secret from its host")
    by_default = job.alice is not None or bool(job.secret) or clients[0].identity.production
    return not old and (by_default if job.chain is None else job.chain)


def _set_up(clients: Sequence[Client], table: Table, source: Source, job: Job) -> Settings:
    measured_without_snr = not source.ideal and job.snr_db is None
    snr_db = table.usual_snr_db if job.snr_db is None else job.snr_db
    settings = Settings(
        incremental=job.mode == "incremental" or (job.mode is None and measured_without_snr),
        rung=table.rung_at(snr_db),
        ideal_source=source.ideal,
        use_profile=source.profiles[0] is not None,
        key_size=job.key_bits // 8,
        max_blocks=job.max_blocks,
        eve_per_mille=per_mille(job.eve_correlation),
        psk=b"" if clients[0].identity.production else job.psk,
        tagged=source.tagged,
        chained=_chains(clients, job),
        secret=job.secret,
    )
    _install_profiles(clients, source.profiles, job)
    for is_bob, client in enumerate(clients):
        if is_bob and not client.identity.has_decoder:
            raise InputError(f"{client.name} has Alice-only firmware: name it first")
        try:
            client.set_up(bool(is_bob), settings)
        except Refusal as refusal:
            if refusal.code != errors.RUNG:
                raise
            raise FadekeyError(
                f"no key: at {snr_db:g} dB a block of {table.name} has too few key bits "
                f"({table.key_bits(settings.rung)}) to pay for its check and the eavesdropper; "
                "a longer table or incremental mode may net some"
            ) from refusal
    return settings


def _record(result: Agreement, exchange: Exchange, length: int) -> None:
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


def agree(clients: Sequence[Client], table: Table, job: Job, observe: Observer | None = None) -> Agreement:
    stored = _stored_profile(clients) if job.alice is not None and job.profile is None else None
    source = _source(clients, table, job, stored)
    try:
        return _run(clients, table, job, source, observe)
    finally:
        if stored:  # the run may have used a copy with this capture's own debits
            _install_profiles(clients, (stored, stored), job)


def _run(clients: Sequence[Client], table: Table, job: Job, source: Source, observe: Observer | None) -> Agreement:
    settings = _set_up(clients, table, source, job)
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
        _record(result, exchange, table.length)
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
