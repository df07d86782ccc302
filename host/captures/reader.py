"""Reads a capture in any of the formats, which it tells by content."""

import csv
import io
import re
import tokenize
import warnings
from collections.abc import Sequence

import numpy as np

from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, read_limited
from ...codegen.formats.text import decode_table
from . import esp32, vendor
from .capture import MAX_COLUMNS, MAX_FILE_SIZE, MAX_ROWS, Capture
from .plain import read_plain

_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def _read_numpy(data: bytes, name: str) -> Capture:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"{name} is not a whole NumPy array of numbers") from error
    if array.dtype.kind not in "iufc" or not array.ndim or not array.size or array[0].size > MAX_COLUMNS:
        raise InputError(f"{name} must be an array of numbers with a row for each probe and 1 to {MAX_COLUMNS} columns")
    array = array.reshape(len(array), -1)
    with np.errstate(all="ignore"):
        values = array.astype(np.complex64 if array.dtype.kind == "c" else np.float64)
        usable = np.abs(values) < 1e15
    null = ~usable.any(axis=0) & usable.any()  # subcarriers marked NaN throughout
    values[:, null], whole = 0, (usable | null).all(axis=1)
    skipped = [(int(row) + 1, "a value is not a number") for row in np.flatnonzero(~whole)]
    return Capture(name, "NumPy", values[whole], np.flatnonzero(whole), False, None, skipped)


def parse_capture(data: bytes, name: str, columns: Sequence[str] = (), context: Sequence[str] = ()) -> Capture:
    is_numpy, is_vendor = data.startswith(b"\x93NUMPY"), data.startswith(vendor.PCAP_MAGICS) or vendor.is_intel(data)
    if is_numpy or is_vendor:
        capture = _read_numpy(data, name) if is_numpy else vendor.read_vendor(data, name)
        if columns:
            if not all(column.isdecimal() and 1 <= int(column) <= capture.values.shape[1] for column in columns):
                raise InputError(f"{name} has no column names: give numbers from 1 to {capture.values.shape[1]}")
            capture.values = capture.values[:, [int(column) - 1 for column in columns]]
    else:
        text = _COLOUR.sub("", decode_table(data, name))
        if text.count("\n") > 2 * MAX_ROWS:
            raise InputError(f"{name} has too many lines: the limit is {MAX_ROWS:,} rows")
        lines = [line.strip(" \0\x1a\u00a0") for line in text.split("\n")]
        try:
            capture = (
                esp32.read_esp32(lines, name)
                if esp32.MARKER.search(text)
                else read_plain(lines, name, columns, context)
            )
        except csv.Error as error:
            raise InputError(f"{name} is not a table: {error}") from error
    if not 1 <= len(capture.values) <= MAX_ROWS:
        first = "".join(f" (line {line}: {cause})" for line, cause in capture.skipped[:1])
        raise InputError(f"{name} has {len(capture.values)} usable rows{first}: it needs from 1 to {MAX_ROWS:,}")
    return capture


def read_capture(path: StrPath, columns: Sequence[str] = (), context: Sequence[str] = ()) -> Capture:
    """`columns` picks measurements by name, shell pattern or number."""
    return parse_capture(read_limited(path, MAX_FILE_SIZE, "a capture"), str(path), columns, context)
