"""The CSI logs of esp-csi and ESP32-CSI-Tool. Their columns differ between chips, and the length field can be wrong."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...codegen.formats.errors import InputError
from .capture import Capture, counts_probes
from .layout import split_cells

MARKER = re.compile(r"CSI_DATA\b", re.IGNORECASE)
_ROW_START = re.compile(r"CSI_DATA\"?\s*[,;\t]", re.IGNORECASE)
_LIST_END = re.compile(r"\d(?:[ ,;\t]+-?\d+){8} ?\]")
_MAC = re.compile(r"(?:[0-9a-f]{2}:){5}[0-9a-f]{2}", re.IGNORECASE)
_SEQUENCE = re.compile(r"[\s\"]*(\d{1,15})(?:\.0*)?[\s\"]*[,;\t]")
_TRAINING_FIELD = 128  # bytes of the legacy long training field, which every packet has and which comes first


def _data_of(record: str) -> "array[int] | None":
    start, end = record.find("["), record.find("]")
    try:
        return (
            array("h", map(int, re.split(r"[\s,;\"]+", record[start + 1 : end].strip()))) if 0 <= start < end else None
        )
    except (ValueError, OverflowError):
        return None


def _in_printed_order(lines: Sequence[str]) -> Sequence[str]:
    """Undoes a spreadsheet's reordering of the columns, which only a header can show."""
    for at, line in enumerate(lines[:50]):
        delimiter = max(",;\t", key=line.count)
        names = [cell.strip(' "') for cell in line.lower().split(delimiter)]
        if {"type", "mac"} <= set(names) and (data := {"data", "csi_data"} & set(names)):
            wanted = ["type", *({"id", "seq"} & set(names) or {"role"} & set(names)), "mac", min(data)]
            if names[: len(wanted) - 1] == wanted[:-1]:
                break
            rows = (split_cells(line, delimiter) for line in lines[at:])
            places = [names.index(name) for name in wanted]
            return [*lines[:at], *(",".join(row[i] for i in places if i < len(row)) for row in rows)]
    return lines


def _records(lines: Sequence[str]) -> Iterator[tuple[int, str, bool]]:
    """Each row's line, its text after the marker, and whether it has the line to itself."""
    unfinished = False
    for number, line in enumerate(lines, 1):
        pieces = _ROW_START.split(line)
        records = [record for record in pieces[1:] if record.strip(" ,;\t")]
        yield from ((number, record, len(pieces) == 2) for record in records)
        if records:
            unfinished = "]" not in records[-1]
        elif _LIST_END.search(line[-200:]):
            if not unfinished:  # a row whose start was lost still takes its place
                yield number, "", True
            unfinished = False


def read_esp32(lines: Sequence[str], name: str) -> Capture:
    records = list(_records(_in_printed_order(lines)))
    senders = [found[0].lower() if (found := _MAC.search(record, 0, 80)) else "" for _, record, _ in records]
    sender = next((mac for mac, _ in Counter(senders).most_common() if mac), "")
    lengths = Counter(len(data) for _, record, _ in records[:500] if (data := _data_of(record)) and not len(data) % 2)
    if not lengths:
        raise InputError(f"{name} has no whole CSI_DATA row with a list of numbers")
    usual = lengths.most_common(1)[0][0]
    kept = min(usual, _TRAINING_FIELD) if usual % _TRAINING_FIELD == 0 else min(usual, 512)
    numbered = 2 * sum(bool(_SEQUENCE.match(record)) for _, record, _ in records) > len(records)
    if not numbered and 2 * sum(record.lstrip('" ')[:1].isdigit() for _, record, _ in records) > len(records):
        raise InputError(f"{name}: the sequence numbers after CSI_DATA are not plain whole numbers")
    numbers, sequences, places, skipped = array("h"), array("q"), array("q"), []
    place = 0
    for (number, record, alone), mac in zip(records, senders, strict=True):
        if mac and mac != sender:
            skipped.append((number, f"from another sender than {sender}"))
            continue
        data, sequence = _data_of(record), _SEQUENCE.match(record)
        if not alone:
            skipped.append((number, "two rows ran together"))
        elif data is None or (numbered and not sequence):
            skipped.append((number, "the row is cut short or garbled"))
        elif len(data) != usual and (len(data) % _TRAINING_FIELD or kept != _TRAINING_FIELD):
            skipped.append((number, f"{len(data)} values, not {usual}"))
        else:
            numbers.extend(data[:kept])
            sequences.append(int(sequence[1]) if sequence else 0)
            places.append(place)
        place += 1
    parts = np.frombuffer(numbers, np.int16).reshape(-1, kept // 2, 2).astype(np.float32)
    values = (parts[..., 1] + 1j * parts[..., 0]).astype(np.complex64)  # the imaginary part comes first
    values[:, :2] = 0  # a hardware fault spoils the first four bytes
    numbered = numbered and counts_probes(np.frombuffer(sequences, np.int64))
    positions = np.frombuffer(sequences if numbered else places, np.int64)
    return Capture(name, "ESP32 CSI", values, positions, numbered, None, skipped)
