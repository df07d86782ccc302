"""Plain tables: CSV and its like, with or without a header, among whatever else a console printed."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import LARGEST_VALUE, Values
from .cells import (
    ADDRESS,
    converted,
    is_data,
    is_time,
    is_value,
    may_be_grouped,
    split_cells,
    to_chains,
    to_complex,
    to_list,
    to_number,
    to_seconds,
    with_groups_settled,
)
from .layout import LOG_LINE, MOST_CHAINS, Layout
from .names import MEASUREMENTS, Meaning, meaning_of
from .patterns import is_whole, judged
from .sheet import Field, Sheet, code_of

_CHUNK_CELLS = 200_000
_STATUS = re.compile(r"[^\W\d][\w ./-]*[ =:]+-?\d")  # a word and a number, such as "queue 0"
_MOST_WORDS = 4096  # the texts of a column that are remembered, for messages
Converter = Callable[[str], float | complex | None]


def _first_chain(cell: str) -> float | None:
    return chains[0] if (chains := to_chains(cell)) else to_number(cell)


def _complex_or_real(cell: str) -> complex | None:
    return to_number(cell) if (value := to_complex(cell)) is None else value


class _Column:
    """Gathers one column's values, in the way that a sample of its cells suggests."""

    def __init__(self, label: str, name: str, cells: list[str]) -> None:
        self.field = Field(label, np.empty(0), name)
        self.parts: list[NDArray[np.float64]] = []
        self.doubtful: list[NDArray[np.bool_]] = []  # see may_be_grouped()
        self.convert: Converter
        filled = [cell for cell in cells if cell.strip(" '\"")]

        def mostly(test: Callable[[str], object]) -> bool:
            return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)

        self.length = 0  # of each cell's list, if it holds one
        if mostly(to_list):
            self.convert = to_number
            self.length = Counter(len(to_list(cell) or ()) for cell in filled).most_common(1)[0][0]
        elif any(map(to_chains, filled)):
            self.convert, self.field.known = _first_chain, Meaning.STRENGTH
            self.field.reason = "the first of tshark's signals, which covers all chains"
        elif mostly(lambda cell: to_number(cell) is not None) or not filled:
            self.convert = to_number
        elif mostly(lambda cell: to_complex(cell) is not None):
            self.convert, self.field.known = _complex_or_real, Meaning.RESPONSE
            self.field.reason = "complex values"
        elif mostly(is_time):
            self.convert, self.field.known, self.field.unit = to_seconds, Meaning.TIME, 1.0
        else:
            self.convert, self.field.words = self._code, {}
            if not name and mostly(lambda cell: ADDRESS.fullmatch(cell.strip(" '\""))):
                self.field.known = Meaning.SENDER

    def add(self, cells: Sequence[str]) -> None:
        if self.length:
            lists, missing = map(to_list, cells), [math.nan] * self.length
            self.parts.append(np.array([row if row and len(row) == self.length else missing for row in lists]))
        else:
            self.parts.append(converted(cells, self.convert))
            if self.convert is to_number:
                self.doubtful.append(may_be_grouped(cells, self.parts[-1]))

    def fields(self) -> list[Field]:
        numbers, self.parts = np.concatenate(self.parts) if self.parts else np.empty(0), []
        values: Values = with_groups_settled(numbers, np.concatenate(self.doubtful)) if self.doubtful else numbers
        if not self.length or not len(values):
            self.field.values = values
            return [self.field]
        known = judged(values.ravel())
        # Whole numbers of both signs, in pairs, are the parts of complex values. An ESP32 writes the imaginary first.
        if self.length % 2 == 0 and len(known) and is_whole(known) and 0.1 < np.mean(known < 0) < 0.9:
            values = np.ascontiguousarray(values[:, ::-1]).view(np.complex128)[:, ::-1]
        meaning = Meaning.OTHER if self.field.meaning is Meaning.OTHER else Meaning.RESPONSE
        reason = "a list of values for each probe" if meaning is Meaning.RESPONSE else ""
        label = self.field.label
        return [Field(f"{label}.{at}", values[:, at], known=meaning, reason=reason) for at in range(values.shape[1])]

    def _code(self, cell: str) -> float:
        code = code_of(text := cell.strip(" '\""))
        if self.field.words is not None and len(self.field.words) < _MOST_WORDS:
            self.field.words[code] = text.lower()
        return code


class _Rows:
    """Splits lines into rows, and keeps the places of those that are damaged."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.lines, self.places = array("q"), array("q")
        self.skipped: list[tuple[int, str]] = []
        self._place = self._fragment = 0
        self._starts_with_value = is_value(layout.rows[0][0])
        self._filled = sum(map(is_value, layout.rows[0]))

    def _is_chatter(self, line: str, cells: list[str]) -> bool:
        layout = self.layout
        if layout.tag and cells and cells[0].strip() == layout.tag:
            return not any(map(is_value, cells)) and len(cells) == layout.width
        if not line.strip(" ,;\t") or LOG_LINE.match(line) or cells[0].strip() in layout.other_tags:
            return True
        if layout.width == 1:
            return bool(_STATUS.match(line)) or [line.strip(" '\"").lower()] == [n.lower() for n in layout.names or []]
        if len(cells) == layout.width and not (layout.tag or "").endswith(":"):
            return not is_data(cells) and sum(map(is_value, cells)) < self._filled
        named = cells[0].strip()[:1].isalpha() and not is_value(cells[0])
        return not is_data(cells) or (named and (self._starts_with_value or layout.tag is not None))

    def _skip(self, number: int, count: int) -> None:
        """Rows that ran together take several places, and the two halves of a broken one take one."""
        width = self.layout.width
        self.skipped.append((number, f"{count} columns, not {width}"))
        completes = self._fragment and self._fragment + count <= width + 1
        self._place += 0 if completes else max(math.ceil((count - 1) / width), 1)
        self._fragment = 0 if completes else count

    def chunks(self, lines: Sequence[str]) -> Iterator[list[list[str]]]:
        layout, chunk = self.layout, []
        for number in range(layout.first_row + 1, len(lines) + 1):
            line = lines[number - 1]
            cells = split_cells(line, layout.delimiter)
            plain = len(cells) == layout.width and line[0:1] in "-0123456789" and line[-1:].isdigit() and not layout.tag
            if not plain and self._is_chatter(line, cells):
                continue
            while len(cells) > layout.width and not cells[-1].strip():
                cells.pop()
            if len(cells) != layout.width:
                self._skip(number, len(cells))
                continue
            chunk.append(cells)
            self.lines.append(number)
            self.places.append(self._place)
            self._place, self._fragment = self._place + 1, 0
            if len(chunk) * layout.width >= _CHUNK_CELLS:
                yield chunk
                chunk = []
        if chunk:
            yield chunk


def read_table(lines: Sequence[str], layout: Layout, name: str, advance: Callable[[int], object]) -> Sheet:
    """`advance` is told how many more lines have been read."""
    names = layout.names or [""] * layout.width
    columns = [
        _Column(title or str(at + 1), title, [row[at] for row in layout.rows[:: len(layout.rows) // 40 + 1]])
        for at, title in enumerate(names)
    ]
    last_named = max((at for at, title in enumerate(names) if title), default=0)
    if meaning_of(names[last_named]) is Meaning.STRENGTH and layout.width - last_named <= 1 + MOST_CHAINS:
        for column in columns[last_named + 1 :]:
            column.field.known, column.field.reason = Meaning.OTHER, "past the header's end, as one chain's signal is"
    if layout.tag and not layout.names and layout.width == 2 and meaning_of(layout.tag) is Meaning.STRENGTH:
        columns[1].field.name = layout.tag
    _refuse_mixed_decimals(layout, columns, name)
    rows = _Rows(layout)
    for chunk in rows.chunks(lines):
        for column, cells in zip(columns, zip(*chunk, strict=True), strict=True):
            column.add(cells)
        advance(len(chunk))
    fields = [field for column in columns for field in column.fields()]
    numbers, places = np.frombuffer(rows.lines, np.int64), np.frombuffer(rows.places, np.int64)
    if len(fields) == 1 and (spoiled := np.flatnonzero(~(np.abs(fields[0].values) < LARGEST_VALUE))).size:
        # With nothing else on the line, a lost sample cannot be told from a remark.
        number = int(numbers[spoiled[0]])
        raise InputError(
            f"{name} line {number}: {lines[number - 1][:40]!r} is not a usable number; mend or remove it on both sides"
        )
    return Sheet(name, "table", fields, places, numbers, rows.skipped)


def _refuse_mixed_decimals(layout: Layout, columns: list[_Column], name: str) -> None:
    measurable = (*MEASUREMENTS, Meaning.UNKNOWN)
    numeric = [
        at for at, c in enumerate(columns) if c.convert is to_number and not c.length and c.field.meaning in measurable
    ]
    cells = [row[at] for row in layout.rows for at in numeric]
    comma, point = (next((cell for cell in cells if mark in cell), None) for mark in ",.")
    if comma and point:
        raise InputError(f"{name} has both '{comma}' and '{point}': save it without thousands separators")
