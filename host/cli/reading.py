"""The flags that say how captures are read, and the text that says how they were."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from ..captures.readers.options import Reading
from .common import options, print_rows

if TYPE_CHECKING:
    from ..captures.readers.capture import Column


def _names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()


def _columns_option(flag: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, metavar="NAMES", callback=lambda context, parameter, text: _names(text), help=help)


def _reading_option(*declarations: str, several: bool = False, **settings: Any) -> Callable[[Any], Any]:
    """A flag that sets one field of the command's `reading` argument."""

    def store(context: click.Context, parameter: click.Parameter, value: Any) -> None:
        reading = context.params.get("reading", Reading(progress=True))
        change: dict[str, Any] = {str(parameter.name): _names(value) if several else value}
        context.params["reading"] = dataclasses.replace(reading, **change)

    return click.option(*declarations, callback=store, expose_value=False, **settings)


reading_options = options(
    _columns_option("--alice-columns", "Her measurements: names, patterns or numbers."),
    _columns_option("--bob-columns", "His measurements, likewise."),
    _columns_option("--context-columns", "Public settings of each probe, such as its channel or antenna."),
    _reading_option("--ignore-columns", several=True, metavar="NAMES", help="Columns to leave out."),
    _reading_option("--sequence-column", metavar="NAME", help="The column that numbers the probes."),
    _reading_option("--time-column", metavar="NAME", help="The column with each probe's time."),
    _reading_option(
        "--variable", "variables", several=True, metavar="NAMES", help="The array to read, or Alice's and Bob's."
    ),
    _reading_option(
        "--sender", "senders", several=True, metavar="ADDRESSES", help="Whose packets count.  [default: the most heard]"
    ),
    _reading_option(
        "--transposed/--no-transposed", default=None, help="Whether each probe is a column.  [default: by the shape]"
    ),
    _reading_option(
        "--align/--no-align", default=True, help="Whether the samples may put rows back in step, at a cost."
    ),
)


def print_columns(columns: Sequence["Column"]) -> None:
    """A line for each use of columns, with its reason."""
    from ..captures.readers.capture import grouped

    print_rows([(role, f"{names}: {reason}") for role, names, reason in grouped(columns)])


def column_rows(measured: Sequence[str], context: Sequence[str], ignored: Sequence[str]) -> list[tuple[str, str]]:
    """Rows of a report that name the columns used, without the reasons."""
    if not measured:
        return []
    from ..captures.readers.capture import ROLES, listed

    return [(role, listed(names)) for role, names in zip(ROLES, (measured, context, ignored), strict=True) if names]
