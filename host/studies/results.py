"""A sweep's results and their CSV file, which a spreadsheet may have saved again."""

import csv
import dataclasses
import decimal
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, read_limited, write_file
from ...codegen.formats.text import decode_table, encoding_of
from ..coding import theory
from .points import Point


@dataclass(frozen=True)
class Row:
    """What was measured. For `incremental`, the bits are the ledger's and the error rate is that of exchanges."""

    point: Point
    key_bits: float
    frames: int
    error_rate: float
    error_low: float
    error_high: float

    @property
    def key_rate(self) -> float:
        """Bits per complex sample."""
        return 2 * self.key_bits / self.point.length


_POINT_FIELDS = dataclasses.fields(Point)
_RESULT_FIELDS = dataclasses.fields(Row)[1:]
_STORED = [field.name for field in (*_POINT_FIELDS, *_RESULT_FIELDS)]
_COLUMNS = [*_STORED, "key_rate", "capacity", "approximation"]


def _name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower())


def _value(field: "dataclasses.Field[Any]", cell: str) -> Any:
    if field.type is str:
        return _name(cell)
    text = cell.strip().replace(",", ".").replace("\u2212", "-")
    try:
        number = decimal.Decimal(text)  # a seed can have more digits than a float
        # "1,000" and "1.000" may both mean a thousand.
        whole = field.type is float or (number == number.to_integral_value() and not re.search(r"\.\d{3}$", text))
        if number.is_finite() and number.adjusted() < 40 and whole:
            return float(number) if field.type is float else int(number)
    except ArithmeticError:
        pass
    raise InputError(f"{field.name} is '{cell[:20]}', not a plain {'whole ' * (field.type is int)}number")


class ResultsFile:
    """New rows are added at the end, in the file's own layout and encoding, so a user's titles and columns stay."""

    def __init__(self, path: StrPath, must_exist: bool = True) -> None:
        data = read_limited(path, 2**24, "a sweep's results") if must_exist or Path(path).exists() else b""
        self._path, self._data = path, data or ",".join(_COLUMNS).encode()
        self._encoding, text = encoding_of(self._data), decode_table(self._data, str(path))
        if not text.endswith("\n"):
            self._data += "\n".encode(self._encoding)
        heading = next((line for line in text.lower().splitlines() if re.search("error.low", line)), "")
        self._delimiter = max(",;\t|", key=heading.count)
        self._header: list[str] = []
        self.rows: list[Row] = []
        reader = csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for record in reader:
                self._take(record)
        except (InputError, csv.Error) as error:
            raise InputError(f"{path} line {reader.line_num}: {error}") from error
        if not self._header:
            raise InputError(f"{path} exists and is not a sweep's results: name another file")

    def _take(self, record: Sequence[str]) -> None:
        if set(_STORED) <= set(names := [_name(cell) for cell in record]):
            self._header = names
        elif self._header and sum(map(bool, names)) > 1:  # one cell alone is a remark
            if len(names) < len(self._header) and set(self._header[len(names) :]) & set(_COLUMNS):
                raise InputError("the row is cut short")
            if any(names[len(self._header) :]):
                raise InputError("the row has more cells than the header")
            cells = dict(zip(self._header, record, strict=False))
            point = Point(*(_value(field, cells[field.name]) for field in _POINT_FIELDS))
            self.rows.append(Row(point, *(_value(field, cells[field.name]) for field in _RESULT_FIELDS)))

    def add(self, row: Row) -> None:
        point, line = row.point, io.StringIO()
        approximation = theory.normal_approximation(point.snr_db, point.length, point.limit)
        derived = row.key_rate, theory.key_capacity(point.snr_db), approximation
        results = (getattr(row, field.name) for field in _RESULT_FIELDS)
        numbers = (value if isinstance(value, int) else f"{value:.6g}" for value in (*results, *derived))
        cells = dict(zip(_COLUMNS, map(str, (*dataclasses.astuple(point), *numbers)), strict=True))
        mark = "," if self._delimiter == ";" else "."  # as the spreadsheet that chose semicolons expects
        record = [cells.get(name, "").replace(".", mark) for name in self._header]
        csv.writer(line, delimiter=self._delimiter, lineterminator="\n").writerow(record)
        self._data += line.getvalue().encode(self._encoding)
        write_file(self._path, self._data)
        self._take(record)


def read_results(path: StrPath) -> list[Row]:
    """Reads the CSV file that `sweep` wrote at `path`.

    Returns:
        A row for each point.

    Raises:
        InputError: The file cannot be read, or holds something else.
    """
    return ResultsFile(path).rows
