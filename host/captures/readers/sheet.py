"""A file's columns as every reader gives them, before any is taken for a measurement."""

import dataclasses
import fnmatch
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import MAX_COLUMNS, MAX_ROWS, Values, listed
from .names import Meaning, meaning_of


@dataclass(eq=False)
class Field:
    """One column. NaN marks a value that is missing."""

    label: str  # for reports and flags
    values: Values
    name: str = ""  # what the file calls it, if anything
    known: Meaning | None = None  # what the format says it is; that outranks the name
    words: dict[float, str] | None = None  # for a column of text, the text of each value
    unit: float | None = None  # for a time, the seconds in a count, where the format says
    side: int | None = None  # where the file's shape suggests that it holds both sides
    usable: bool = True  # False for a subcarrier that holds no channel
    reason: str = ""  # for reports, where the format has more to say than `known` does

    @property
    def meaning(self) -> Meaning:
        return self.known or meaning_of(self.name)

    def of_rows(self, rows: NDArray[np.bool_] | slice) -> "Field":
        """The same column with only these rows."""
        return dataclasses.replace(self, values=self.values[rows])


@dataclass
class Sheet:
    """All that was read from one file."""

    name: str
    format: str
    fields: list[Field]
    places: NDArray[np.int64]  # each row's place in the file, damaged rows counted
    lines: NDArray[np.int64]  # each row's line, or its number in a binary file
    skipped: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # advice, should there be no key
    decibels: bool = False  # whether something other than the columns' names says so

    def __post_init__(self) -> None:
        if not 1 <= len(self.places) <= MAX_ROWS:
            first = "".join(f" (line {line}: {cause})" for line, cause in self.skipped[:1])
            raise InputError(f"{self.name} has {len(self.places)} usable rows{first}: it needs from 1 to {MAX_ROWS:,}")
        if len(self.fields) > 2 * MAX_COLUMNS:
            raise InputError(f"{self.name} has {len(self.fields)} columns: the limit is {2 * MAX_COLUMNS}")

    def of_rows(self, rows: NDArray[np.bool_]) -> "Sheet":
        """The sheet as if the other rows had never been written."""
        places = self.places - np.cumsum(~rows)
        fields = [column.of_rows(rows) for column in self.fields]
        return dataclasses.replace(self, fields=fields, places=places[rows], lines=self.lines[rows])

    def find(self, pattern: str) -> list[Field]:
        """The columns with this name in any letter case, or that fit this shell pattern, or with this number."""
        wanted = _plain(pattern)
        found = [column for column in self.fields if _plain(column.label) == wanted]
        found = found or [column for column in self.fields if fnmatch.fnmatchcase(_plain(column.label), wanted)]
        first, _, last = wanted.partition("-")
        if not found and all(end.isdecimal() and len(end) < 9 and int(end) for end in (first, last or first)):
            return self.fields[int(first) - 1 : int(last or first)]
        return found

    def find_all(self, patterns: Sequence[str]) -> list[Field]:
        """The columns that fit any of the patterns, each once."""
        return list(dict.fromkeys(column for pattern in patterns for column in self.find(pattern)))

    def lacks(self, pattern: str) -> InputError:
        """The error for a name that fits no column."""
        labels = listed([column.label for column in self.fields], 12)
        return InputError(f"{self.name} has no column of numbers called '{pattern}'; it has {labels}")


def _plain(text: str) -> str:
    return " ".join(text.lower().split())


def code_of(text: str) -> float:
    """A number for a text, the same in every file."""
    return float(zlib.crc32(_plain(text).encode(errors="replace")))


def text_field(label: str, texts: Sequence[str], name: str = "", known: Meaning | None = None) -> Field:
    """A column of text, as numbers that are equal where the texts are."""
    codes = {text: code_of(text) for text in set(texts)}
    values = np.fromiter((codes[text] for text in texts), np.float64, len(texts))
    return Field(label, values, name, known, {code: _plain(text) for text, code in codes.items()})


def sender_field(addresses: NDArray[Any]) -> Field:
    """From a row of six bytes for each packet."""
    return text_field("sender", [row.tobytes().hex(":") for row in addresses.astype(np.uint8)], known=Meaning.SENDER)


def given(label: str, values: NDArray[Any], known: Meaning, unit: float | None = None) -> Field:
    """A column whose meaning the format fixes."""
    return Field(label, np.asarray(values, np.float64), label, known, unit=unit)


def subcarriers(values: Values, usable: NDArray[np.bool_] | None = None) -> list[Field]:
    """The columns of a format's CSI, which has a row for each probe."""
    reason = "the format's channel state information"
    return [
        Field(f"csi{at}", column, "", Meaning.RESPONSE, usable=usable is None or bool(usable[at]), reason=reason)
        for at, column in enumerate(values.T)
    ]


def packets(name: str, format: str, fields: list[Field]) -> Sheet:
    """The sheet of a binary file, whose rows are simply numbered."""
    places = np.arange(len(fields[0].values))
    return Sheet(name, format, fields, places, places + 1)
