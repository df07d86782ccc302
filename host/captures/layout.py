"""Finds a table in lines of text: its delimiter, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...codegen.formats.errors import InputError
from .capture import MAX_COLUMNS

LOG_LINE = re.compile(
    r"#(?!N/A|[A-Z/0]+[!?])|//|\[|[IWEDV] \(\d+\)|(ets|rst:|boot:|load:|entry|configsip|clk_drv|mode:)\b|[\w ./-]{2,}: "
)
_DAMAGE = re.compile(r"n/?a|null|none|-*|.*[!?]|.*(\d[.,]\d|-\d).*", re.IGNORECASE)  # a spoiled value, not a name
_PROBE_LINES = 200


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )


def to_number(cell: str) -> float | None:
    """NaN counts as a number here, so that it is reported as damage rather than taken for a title."""
    text = cell.strip(" '\"").replace(",", ".").replace("\u2212", "-")
    if text[:1] + text[-1:] == "()" or text.endswith("-"):  # how spreadsheets can write a negative number
        text = "-" + (text[1:-1] if text[0] == "(" else text[:-1])
    try:
        return float(text)
    except ValueError:
        return None


def is_data(cells: Sequence[str]) -> bool:
    numbers = sum(to_number(cell) is not None for cell in cells)
    return numbers > 0 and 2 * numbers >= sum(bool(cell.strip()) for cell in cells) - 1


def _delimiter(lines: Sequence[str]) -> str:
    """A semicolon or tab outranks a comma, which may then be a decimal one."""
    lines = [line for line in lines if any(map(str.isdigit, line))][-_PROBE_LINES // 2 :]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    commas = 2 * sum("," in line for line in lines) > len(lines)
    if commas and all(re.fullmatch(r"([-+]?\d+(,\d+)?\s+)+[-+]?\d+(,\d+)?", line) for line in lines):
        return " "
    return "," if commas or 2 * sum(" " in line for line in lines) <= len(lines) else " "


@dataclass
class Layout:
    delimiter: str
    first_row: int
    width: int
    names: list[str] | None
    rows: list[list[str]]  # the first few


def find_layout(lines: Sequence[str], name: str, delimiter: str = "") -> Layout:
    head = [(at, line) for at, line in enumerate(lines[:100_000]) if line.strip(" ,;\t")][:_PROBE_LINES]
    delimiter = delimiter or _delimiter([line for _, line in head])
    split = [(at, split_cells(line, delimiter)) for at, line in head if not LOG_LINE.match(line)]
    data = [(at, cells) for at, cells in split if is_data(cells)]
    if not data:
        raise InputError(f"{name} holds no rows of numbers")
    if any(cell.lstrip().startswith("[") for cell in data[-1][1]):
        raise InputError(f"{name} holds lists in brackets, but its rows do not begin with CSI_DATA as an ESP32's do")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    data = [(at, cells) for at, cells in data if len(cells) == width]
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width} columns: the limit is {MAX_COLUMNS}, with a row for each probe")
    titles = [(at, split_cells(line.lstrip("# "), delimiter)) for at, line in head if at < data[0][0]]
    titles = [(at, cells) for at, cells in titles if not is_data(cells)]
    if delimiter == "," and width == 2 and all(re.fullmatch(r"[-\u2212]?\d+,\d+", ",".join(row)) for _, row in data):
        fractions = any(re.match(r"[-\u2212]0,|.*,0\d", ",".join(row)) for _, row in data)
        if len(titles[-1][1]) == 1 if titles else fractions:
            return find_layout(lines, name, ";")  # one column with decimal commas
    # The last line that could name the columns. A row of units has fewer different cells, and damage looks it.
    fitting = [(at, cells) for at, cells in titles if 0 <= width - len(cells) <= (width > 2)]
    header = max(
        fitting,
        key=lambda title: (len({cell for cell in title[1] if not _DAMAGE.fullmatch(cell.strip('" '))}), title[0]),
        default=None,
    )
    names = None if header is None else [" ".join(cell.strip(" '\"").lower().split()) for cell in header[1]]
    names = names and names + [""] * (width - len(names))
    # Damaged rows before the first whole one still take their places.
    first_row = header[0] + 1 if header else titles[-1][0] + 1 if titles else 0
    return Layout(delimiter, first_row, width, names, [cells for _, cells in data])
