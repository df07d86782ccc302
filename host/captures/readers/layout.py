"""Finds a table in lines of text: its delimiter, its header, and where its rows begin."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ....codegen.formats.errors import InputError
from .cells import is_data, is_value, split_cells, to_chains, to_number
from .names import Meaning, meaning_of

LOG_LINE = re.compile(
    r"#(?!N/A|[A-Z/0]+[!?])|//|\[|[IWEDV] \(\d+\)|(ets|rst:|boot:|load:|entry|configsip|clk_drv|mode:)\b|[\w ./-]{2,}: "
)
_DAMAGE = re.compile(r"n/?a|null|none|-*|.*[!?]|.*(\d[.,]\d|-\d).*", re.IGNORECASE)  # a spoiled value, not a name
_TITLE_LINES = 200
MOST_CHAINS = 4


def _is_bare_value(cell: str) -> bool:
    """Whether any comma in it is a decimal one, or is between tshark's signals."""
    return is_value(cell) if "," not in cell else bool(re.fullmatch(r"[-+]?\d+,\d+", cell) or to_chains(cell))


def find_delimiter(lines: Sequence[str]) -> str:
    """From some of the rows. A semicolon or tab outranks a comma, which may then be a decimal one."""
    for mark in ";\t|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    commas = 2 * sum("," in line for line in lines) > len(lines)
    if commas and all(" " in line and ", " not in line and all(map(_is_bare_value, line.split())) for line in lines):
        return " "
    return "," if commas or 2 * sum(" " in line for line in lines) <= len(lines) else " "


@dataclass
class Layout:
    delimiter: str
    first_row: int
    width: int
    names: list[str] | None
    rows: list[list[str]]  # a sample
    tag: str | None  # the word with which every row begins, if there is one
    other_tags: frozenset[str] = frozenset()  # words that begin lines of another kind


def _header(titles: list[tuple[int, list[str]]], width: int) -> tuple[int, list[str]] | None:
    """The last line that could name the columns. A row of units has fewer different cells, and damage looks it."""

    def fits(cells: list[str]) -> bool:
        if len(cells) > 1 and not "".join(cells[1:]).strip() and meaning_of(cells[0]) is Meaning.UNKNOWN:
            return False  # a title, which a spreadsheet padded to the table's width
        # Without quotes, tshark's signal for each chain spills over the last name.
        spills = len(cells) > 1 and meaning_of(cells[-1]) is Meaning.STRENGTH
        return 0 <= width - len(cells) <= (MOST_CHAINS if spills else width > 2)

    def merit(title: tuple[int, list[str]]) -> tuple[int, int]:
        return len({cell for cell in title[1] if not _DAMAGE.fullmatch(cell.strip('" '))}), title[0]

    return max((title for title in titles if fits(title[1])), key=merit, default=None)


def _numbered_header(cells: list[str]) -> list[str] | None:
    """The names in a header that gives its columns' numbers or frequencies, as pandas does; those get none."""
    values = [to_number(cell) for cell in cells]
    numbers = [value for value in values if value is not None]
    steps = Counter(second - first for first, second in itertools.pairwise(numbers))
    evenly = len(numbers) >= 8 and all(step > 0 for step in steps) and max(steps.values()) >= len(numbers) - 3
    if evenly or (len(numbers) > 1 and numbers == list(range(len(numbers))) and "." not in "".join(cells)):
        return [cell.strip(" '\"") if value is None else "" for cell, value in zip(cells, values, strict=True)]
    return None


def find_layout(lines: Sequence[str], typical: Sequence[str], name: str, delimiter: str = "") -> Layout:
    """`typical` holds some of the table's rows."""
    delimiter = delimiter or find_delimiter(typical)
    rows = [split_cells(line, delimiter) for line in typical]
    if any(cell.lstrip().startswith("[") and "]" not in cell for cell in rows[-1]):
        raise InputError(f"{name} holds lists in brackets: put each in quotes, or begin each row with CSI_DATA")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    starts = {cells[0].strip() for cells in rows}
    tag = min(starts) if len(starts) == 1 and width > 1 and min(starts) and not is_value(min(starts)) else None
    filled = sum(map(is_value, rows[0]))

    def is_row(cells: list[str]) -> bool:
        return len(cells) == width and (is_data(cells) or sum(map(is_value, cells)) >= filled > 0)

    titles: list[tuple[int, list[str]]] = []
    for at, line in enumerate(lines):
        if line.strip(" ,;\t"):
            cells = split_cells(line.lstrip("# "), delimiter)
            if (
                not titles
                and len(cells) == width
                and len(rows) > 2
                and (found := _numbered_header(cells))
                and not any(map(_numbered_header, rows[1:3]))
            ):
                names = found if any(found) else None
                return Layout(delimiter, at + 1, width, names, [row for row in rows if row != cells] or rows, tag)
            if not LOG_LINE.match(line) and is_row(cells):
                break
            if not is_data(cells):
                titles = [*titles[-_TITLE_LINES:], (at, cells)]
    if delimiter == "," and width == 2 and all(re.fullmatch(r"[-\u2212]?\d+,\d+", ",".join(row)) for row in rows):
        fractions = any(re.match(r"[-\u2212]0,|.*,0\d", ",".join(row)) for row in rows)
        if len(titles[-1][1]) == 1 if titles else fractions:
            return find_layout(lines, typical, name, ";")  # one column with decimal commas
    header = _header(titles, width)
    names = None if header is None else [" ".join(cell.strip(" '\"").split()) for cell in header[1]]
    if names and len(names) == width - 1 and meaning_of(names[-1]) is not Meaning.STRENGTH and _counts(rows):
        names = ["", *names]  # R writes no name over its row numbers
    names = names and names + [""] * (width - len(names))
    # Damaged rows before the first whole one still take their places.
    first_row = header[0] + 1 if header else titles[-1][0] + 1 if titles else 0
    return Layout(delimiter, first_row, width, names, rows, tag)


def _counts(rows: list[list[str]]) -> bool:
    return [cells[0].strip(' "') for cells in rows[:3]] == ["1", "2", "3"] and all(row[-1].strip() for row in rows)
