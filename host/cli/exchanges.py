"""emulate and pair."""

from typing import TYPE_CHECKING, Any

import click

from ..boards import BOARD_KINDS
from ..coding import MODES
from .common import (
    baud_option,
    counted,
    eve_option,
    examples,
    json_option,
    options,
    print_json,
    print_notes,
    print_rows,
    psk_option,
    require_ports,
)
from .reading import column_rows, reading_options

if TYPE_CHECKING:
    from ..exchange.result import Agreement
    from ..link.relay import Exchange


def _read_secret(_context: click.Context, _parameter: click.Parameter, path: str | None) -> bytes:
    from ...codegen.formats.secrecy import read_secret

    return b"" if path is None else read_secret(path, "a secret")


_job_options = options(
    click.option(
        "--mode", type=click.Choice(MODES), help="[default: incremental for captures without --snr-db, else one-shot]"
    ),
    click.option(
        "--snr-db", type=float, help="Of the simulated channel (20 unless given), or what captures are known to have."
    ),
    click.option("--keys", type=int, help="Exchanges to run.  [default: 1, or until the captures run out]"),
    click.option("--key-bits", type=int, default=128, help="128 to 256."),
    click.option("--seed", type=int, help="Repeats a run."),
    click.option("--alice", metavar="FILE", help="Alice's capture, in place of the simulated channel."),
    click.option("--bob", metavar="FILE", help="Bob's capture."),
    reading_options,
    click.option("--profile", metavar="FILE", help="A front-end profile from trace --save-profile."),
    psk_option,
    click.option("--chain/--no-chain", default=None, help="Chain each key to the one before.  [default: for captures]"),
    click.option(
        "--secret-file", "secret", metavar="FILE", callback=_read_secret, help="16 to 64 bytes to mix into the chain."
    ),
    eve_option,
    click.option("--max-blocks", type=int, default=64, help="An exchange gives up after this many."),
    click.option("--steps", is_flag=True, help="Show each message and its cost."),
    json_option,
)


def _print_steps(exchange: "Exchange") -> None:
    rows = [
        (
            f"{step.sender}:",
            step.name,
            counted(len(step.message), "byte"),
            "" if step.instructions is None else f"{step.instructions:>9,} instructions",
        )
        for step in exchange.steps
    ]
    print_rows(rows)
    click.echo(f"  => {exchange.failure or 'both sides hold the same key'}")


def _report(result: "Agreement", as_json: bool) -> int:
    succeeded = result.agreed and not result.mismatched
    if as_json:
        print_json(result)
    else:
        boards = f"two {result.boards[0]} boards" if len(set(result.boards)) == 1 else " and ".join(result.boards)
        click.echo(f"Agreed {counted(result.agreed, f'{result.key_bits}-bit key')} between {boards}, {result.mode}.")
        basis = "assumes the paper's ideal source" if result.ledger == "ideal" else "estimates the samples' entropy"
        rows = [
            *column_rows(result.measured_columns, result.context_columns, result.ignored_columns),
            ("samples", f"{result.samples:,} in {counted(result.blocks, 'block')}"),
            ("public bits", f"{result.public_bits:,} in {counted(result.messages, 'message')}"),
            ("secret bits", f"{result.secret_bits:,}; the ledger {basis}"),
            *[("chained", f"{counted(result.chained, 'key')}, each as strong as the best so far")]
            * bool(result.chained),
            *(("failed", f"{count}: {cause}") for cause, count in result.causes.items()),
        ]
        if spent := result.instructions:
            rows.append(("instructions", f"Alice {spent['alice']:,}, Bob {spent['bob']:,} for each key"))
        if result.ram_bytes:
            ram = f"{result.ram_bytes:,} bytes of RAM ({result.stack_bytes:,} of them stack)"
            rows.append(("memory", f"{ram}, {result.flash_bytes:,} of flash"))
        print_rows(rows + [("retries", f"{result.retries:,} on the serial lines")] * bool(result.retries))
        print_notes(result.notes)
        print_notes(result.warnings, "warning")
        if result.agreed and result.test_keys:
            click.echo("These are test keys: the host loaded the samples, so it knows them.")
    if not succeeded:
        cause = "the two sides released different keys" if result.mismatched else result.causes.most_common(1)[0][0]
        click.echo(f"fadekey: no key: {cause}", err=True)
    return 0 if succeeded else 1


@click.command(
    epilog=examples(
        "emulate",
        "emulate --board nrf51 --steps",
        "emulate --mode incremental --snr-db 12 --keys 20 --loss 0.1",
        "emulate --alice alice.csv --bob bob.csv",
    )
)
@click.option("--board", type=click.Choice(BOARD_KINDS), default="native")
@click.option("--table", metavar="TABLE", default="default", help="A file, or default, small or long.")
@click.option("--loss", type=float, default=0.0, help="Chance that a serial frame is lost.")
@click.option("--corrupt", type=float, default=0.0, help="Chance that a serial frame is corrupted.")
@_job_options
def emulate(board: str, table: str, loss: float, corrupt: float, steps: bool, as_json: bool, **job: Any) -> int:
    """Agree keys between two emulated boards."""
    from ..exchange import agreement
    from ..exchange.job import Job

    observe = _print_steps if steps and not as_json else None
    result = agreement.emulate(Job(**job), board=board, table=table, loss=loss, corrupt=corrupt, observe=observe)
    return _report(result, as_json)


@click.command(epilog=examples("pair /dev/ttyACM0 /dev/ttyACM1", "pair emu://nrf51 emu://python --mode incremental"))
@click.argument("ports", metavar="PORT PORT", nargs=-1)
@baud_option
@_job_options
def pair(ports: tuple[str, ...], baud: int, steps: bool, as_json: bool, **job: Any) -> int:
    """Agree keys between the boards on two ports, Alice's first."""
    require_ports(len(ports) == 2, "two ports")
    from ..exchange import agreement
    from ..exchange.job import Job

    observe = _print_steps if steps and not as_json else None
    return _report(agreement.pair(ports[0], ports[1], Job(**job), baud=baud, observe=observe), as_json)


COMMANDS = emulate, pair
