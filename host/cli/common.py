"""Options and output that several commands share."""

import dataclasses
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import click

from ...codegen.formats.errors import InputError
from ...codegen.formats.secrecy import load_psk

Command = TypeVar("Command", bound=Callable[..., Any])


def examples(*commands: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  fadekey {command}" for command in commands)


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _read_psk(context: click.Context, parameter: click.Parameter, path: str | None) -> bytes:
    return b"" if path is None else load_psk(path)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
psk_option = click.option(
    "--psk-file", "psk", metavar="FILE", callback=_read_psk, help="A pre-shared key of 16 to 64 bytes."
)
baud_option = click.option("--baud", type=click.IntRange(50, 10**8), default=115200, help="The serial port's rate.")
eve_option = click.option(
    "--eve-correlation", type=float, default=0.0, help="Of an eavesdropper's samples; the ledger pays for it."
)
micropython_dir_option = click.option(
    "--micropython-dir", metavar="DIR", help="MicroPython's source, to build the native module with."
)
toolchain_option = click.option("--toolchain", type=click.Choice(["gcc", "zig"]), help="[default: gcc if present]")
worker_options = options(
    click.option("--seed", type=click.IntRange(0), default=0, help="The same seed gives the same result."),
    click.option("--jobs", type=int, help="Threads.  [default: every core]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
)


def require_ports(given: bool, what: str) -> None:
    if not given:
        from ..link.ports import port_suggestions

        raise InputError(f"name {what}; {port_suggestions()}")


def print_json(result: Any, **more: object) -> None:
    """A dataclass's fields, but for those hidden from its repr: keys and bulk data."""

    def plain(value: Any) -> dict[str, object]:
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}

    click.echo(json.dumps((plain(result) if result else {}) | more, default=plain))


def print_rows(rows: Iterable[Sequence[object]], indent: str = "  ") -> None:
    """In aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_notes(notes: Iterable[str], label: str = "note") -> None:
    for note in notes:
        click.echo(f"{label}: {note}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
