"""board, flash and linktest."""

import contextlib
from typing import Any

import click

from ..boards import BOARD_KINDS
from .common import (
    baud_option,
    examples,
    json_option,
    print_json,
    print_notes,
    print_rows,
    psk_option,
    require_ports,
)


@click.command(
    epilog=examples("board nrf51 --state board-a", "board native --drop 0.001 --baud 9600", "board micropython --repl")
)
@click.argument("kind", type=click.Choice(BOARD_KINDS), metavar="KIND")
@click.option("--state", metavar="DIR", help="Keep the board's flash here between runs.")
@click.option(
    "--table", metavar="TABLE", default="default", help="What the firmware is built for (nrf51, nrf52, qemu)."
)
@click.option("--repl", is_flag=True, help="Show a bare REPL, as a new MicroPython board does.")
@click.option("--drop", type=float, default=0.0, help="Chance that a byte is lost.")
@click.option("--corrupt", type=float, default=0.0, help="Chance that a byte is changed.")
@click.option("--repeat", type=float, default=0.0, help="Chance that a byte comes twice.")
@click.option("--delay", type=float, default=0.0, help="Chance that a byte is held up.")
@click.option("--delay-seconds", type=float, default=0.05, help="For how long.")
@click.option("--baud", type=int, help="Limit the line's speed.")
@click.option("--seed", type=click.IntRange(0), help="Repeats the faults and the board's random numbers.")
@json_option
def board(kind: str, state: str | None, table: str, repl: bool, seed: int | None, as_json: bool, **faults: Any) -> None:
    """Serve an emulated board on a pseudo-terminal.

    Prints its path, and runs until stopped. KIND is native, python, micropython, nrf51, nrf52 or qemu.
    """
    from ..boards.faults import Faults
    from ..boards.serving import serve_board

    terminal = serve_board(kind, state=state, faults=Faults(**faults), built_for=table, repl=repl, seed=seed)
    with contextlib.suppress(KeyboardInterrupt):
        print_json(None, path=terminal.path) if as_json else click.echo(terminal.path)
        terminal.serve()


@click.command(
    epilog=examples(
        "flash /dev/ttyACM0 default",
        "flash COM5 office.fkp",
        "flash 'emu://nrf51?state=board-a' small",
        "flash microbit.hex",
        "flash pyocd dk.elf",
    )
)
@click.argument("port", required=False)
@click.argument("table", metavar="[TABLE|IMAGE]", required=False)
@click.option("--chip", help="Behind a debug probe: nrf51, nrf52832, nrf52833 or nrf52840.  [default: the image's]")
@psk_option
@baud_option
@json_option
def flash(port: str, table: str, chip: str | None, psk: bytes, baud: int, as_json: bool) -> int:
    """Install a table, a profile or a firmware image.

    A table or a profile is verified and activated. A board that shows a MicroPython REPL gets the device package
    too. With no PORT, lists the ports.

    An IMAGE (.hex, .uf2, .elf or .bin) is copied to the drive of a micro:bit or a UF2 boot loader, or else written
    through pyocd. It needs no PORT; among several boards, name a drive, a serial port, or pyocd:ID.
    """
    from ..link.flashing import is_firmware

    if port is not None and is_firmware(table or port):
        return _flash_image(table or port, port if table else None, chip, as_json)
    require_ports(port is not None and table is not None, "a port and then a table, or an image")
    if chip:
        raise click.UsageError("--chip is only for a firmware image")
    from ..link import flashing

    done = flashing.flash(port, table, psk=psk, baud=baud, progress=True)
    if as_json:
        print_json(done)
        return 0
    package = "the package and " * done.installed_package
    what = f"{done.bytes:,} bytes, checksum {done.checksum}"
    click.echo(f"Installed {package}the {done.kind} on {port} ({done.board}): {what}, verified.")
    print_notes(done.notes)
    return 0


def _flash_image(image: str, target: str | None, chip: str | None, as_json: bool) -> int:
    from ..link.programming import flash_image

    done = flash_image(image, target, chip=chip)
    if as_json:
        print_json(done)
    elif done.verified:
        click.echo(f"Wrote {image} to the {done.board} through pyocd ({done.target}): {done.bytes:,} bytes, verified.")
    else:
        click.echo(f"Copied {image} to the {done.board} at {done.target}: {done.bytes:,} bytes.")
        print_notes(done.notes)
    return 0 if done.accepted else 1


@click.command(epilog=examples("linktest /dev/ttyACM0", "linktest emu://nrf51", "linktest socket://localhost:7000"))
@click.argument("port", required=False)
@baud_option
@json_option
def linktest(port: str, baud: int, as_json: bool) -> int:
    """Test a serial link and its board.

    With no PORT, lists the ports.
    """
    require_ports(port is not None, "a port")
    from ..link.linktest import linktest as run

    result = run(port, baud=baud)
    if as_json:
        print_json(result)
    else:
        print_rows((("ok" if check.passed else "FAILED", check.name, check.detail) for check in result.checks), "")
    if not result.passed:
        click.echo(f"fadekey: {result.checks[-1].detail}", err=True)
    return 0 if result.passed else 1


COMMANDS = board, flash, linktest
