"""Text files: finds which kind one is, and hands it to that reader."""

import csv
import json
import re

import numpy as np

from ....codegen.formats.errors import InputError
from ....codegen.formats.text import decode_table
from ...coding.progress import progress_bar
from . import esp32
from .capture import MAX_COLUMNS, MAX_ROWS
from .cells import converted, is_value, split_cells, to_number
from .labelled import read_labelled
from .layout import LOG_LINE, find_delimiter, find_layout
from .names import MEASUREMENTS, meaning_of
from .options import Reading
from .orientation import is_transposed
from .sheet import Field, Sheet, packets
from .survey import Group, survey
from .table import read_table

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_LABELLED_CELL = re.compile(r"[^\W\d][^=:]*[=:] *\S|[^\W\d]\w* +-\d|\S +-> ")


def _json_lines(text: str) -> list[str] | None:
    """A JSON list of records, or of numbers, as a line for each."""
    try:
        items = json.loads(text) if text.lstrip()[:1] == "[" else None
    except (ValueError, RecursionError):
        return None
    if not isinstance(items, list):
        return None
    return [json.dumps(item).strip("[]") for item in items]


def _is_labelled(group: Group) -> bool:
    """Whether the lines have words next to their numbers, where a table has a delimiter between."""
    delimiter = find_delimiter(group.lines)
    cells = [cell.strip() for cell in split_cells(group.lines[-1], delimiter)]
    if LOG_LINE.match(group.lines[-1]):
        return True
    if delimiter == " ":
        return not all(map(is_value, cells))
    return any(_LABELLED_CELL.search(cell) and not is_value(cell) for cell in cells if "[" not in cell[:1])


def _read_across(lines: list[str], delimiter: str, width: int, name: str) -> Sheet:
    """A table with a line for each quantity, which may start with its name."""
    fields: list[Field] = []
    for line in lines:
        cells = split_cells(line.strip(" ,;\t[]"), delimiter)
        title = "" if not cells or is_value(cells[0]) else cells.pop(0).strip(" '\":")
        if 2 * len(cells) > width and 2 * sum(map(is_value, cells[:50])) > len(cells[:50]):
            fields.append(Field(title or str(len(fields) + 1), converted(cells, to_number), title))
    if not fields:
        raise InputError(f"{name} holds no rows of numbers")
    rows = max(len(field.values) for field in fields)
    for field in fields:
        field.values = np.pad(field.values, (0, rows - len(field.values)), constant_values=np.nan)
    sheet = packets(name, "table", fields)
    sheet.notes.append(f"{name} is read with a column for each probe")
    return sheet


def _read_lines(lines: list[str], name: str, reading: Reading) -> Sheet:
    groups = survey(lines)
    if not groups:
        raise InputError(f"{name} holds no rows of numbers")
    typical = groups[0].lines
    delimiter = find_delimiter(typical)
    width = len(split_cells(typical[-1], delimiter))
    labelled = _is_labelled(groups[0])
    if labelled and delimiter == " " and not re.search(r"[=:](?!\w\w)", typical[-1]) and "[" not in typical[-1]:
        # A header that names a measurement makes it a table with a column of words.
        names = find_layout(lines, typical, name).names or []
        labelled = len(names) < 2 or not any(meaning_of(title) in MEASUREMENTS for title in names)
    rows = sum(2 * (line.count(delimiter) + 1) > width for line in lines) if width > 16 else len(lines)
    doubts: list[str] = []
    if reading.transposed or (width > 16 and rows < width and not labelled):
        has_header = width <= 2 * MAX_COLUMNS and any(find_layout(lines, typical, name).names or ())
        titles = {line.partition(delimiter)[0].strip(' "') for line in lines if 2 * line.count(delimiter) > width}
        named = len(titles) == rows > 1 and sum(meaning_of(title) in MEASUREMENTS for title in titles) > rows / 2
        if named and reading.transposed is None:
            return _read_across(lines, delimiter, width, name)
        if (reading.transposed or not has_header) and is_transposed(rows, width, name, reading, doubts):
            return _read_across(lines, delimiter, width, name)
    with progress_bar(len(lines), "reading", "lines", reading.progress) as bar:
        if labelled:
            return read_labelled(lines, groups, name, bar.update)
        layout = find_layout(lines, typical, name)
        if layout.tag and not layout.names:
            # Lines with another first word are rows too if their values are alike, as when the word is an antenna.
            unlike = (group for group in groups[1:8] if len(group.lines) > 16 and group.look != groups[0].look)
            layout.other_tags = frozenset(split_cells(group.lines[0], layout.delimiter)[0].strip() for group in unlike)
        sheet = read_table(lines, layout, name, bar.update)
    sheet.doubts += doubts
    return sheet


def read_text(data: bytes, name: str, reading: Reading) -> Sheet:
    """An ESP32's log, labelled lines or a table."""
    text = _COLOUR.sub("", decode_table(data, name))
    if text.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"{name} has too many lines: the limit is {MAX_ROWS:,} rows")
    lines = _json_lines(text) or [line.strip(" \0\x1a\u00a0") for line in text.split("\n")]
    is_esp32 = bool(esp32.MARKER.search(text))
    del text
    try:
        return esp32.read_esp32(lines, name, reading) if is_esp32 else _read_lines(lines, name, reading)
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}") from error
