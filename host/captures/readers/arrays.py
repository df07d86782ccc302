"""Files of named arrays: which variable holds the measurements, and which of its axes counts the probes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import MAX_COLUMNS, listed
from .isolated import Arrays
from .names import Meaning, meaning_of, sides_of
from .options import Reading
from .orientation import is_transposed
from .patterns import clock_at, counts_up, in_dbm, judged, moves_with
from .sheet import Field, Sheet, packets

_FEW = 8  # an axis up to this long counts sides, antennas or parts, not probes
_MEASUREMENTS = (Meaning.STRENGTH, Meaning.RESPONSE)


def _floats(array: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        return array.astype(np.complex64 if array.dtype.kind == "c" else np.float64, copy=False)


def _own_name(variable: str) -> str:
    """A field's name says more than its struct's, if it says anything. NumPy's arr_0 says nothing."""
    last = variable.rpartition(".")[2]
    return "" if last.startswith("arr_") else last if meaning_of(last) is not Meaning.UNKNOWN else variable


def _clock_of(array: NDArray[Any]) -> NDArray[np.float64] | None:
    """The seconds in a matrix whose columns are a date and a time, as MATLAB's `clock` gives them."""
    if array.ndim != 2 or array.shape[1] > _FEW or np.iscomplexobj(array):
        return None
    width, seconds = clock_at(list(_floats(array).T), 0)
    return seconds if width == array.shape[1] else None


def _choose(arrays: Arrays, name: str, reading: Reading) -> list[str]:
    """The variable with the measurements, or Alice's and Bob's."""
    contents = listed([f"{key} ({'x'.join(map(str, array.shape))})" for key, array in arrays.items()], 12)
    if reading.variables:
        keys = {key.lower(): key for key in arrays} | {key: key for key in arrays}
        chosen = [keys.get(wanted) or keys.get(wanted.lower(), "") for wanted in reading.variables]
        if not all(chosen):
            raise InputError(
                f"{name} has no array of numbers called '{reading.variables[chosen.index('')]}'; it has {contents}"
            )
        return chosen
    if len(arrays) == 1:
        return list(arrays)
    longest = max(max(array.shape) for array in arrays.values())
    meanings = {key: meaning_of(_own_name(key)) for key, array in arrays.items() if 2 * max(array.shape) > longest}
    open_ones = [
        key
        for key, meaning in meanings.items()
        if meaning in (Meaning.UNKNOWN, Meaning.LEVEL)
        and _clock_of(arrays[key]) is None
        and not (arrays[key].ndim == 1 and not in_dbm(_floats(arrays[key])) and counts_up(_floats(arrays[key])))
    ]
    responses, strengths = ([key for key in meanings if meanings[key] is kind] for kind in reversed(_MEASUREMENTS))
    found = responses or strengths or [key for key in open_ones if meanings[key] is Meaning.LEVEL] or open_ones
    if len(found) == 2 and (sides := sides_of(found)):
        return found[::-1] if sides[0] else found
    if len(found) != 1:
        raise InputError(
            f"{name} does not show which variable holds the measurements; it has {contents}: name it with --variable, "
            "or Alice's and Bob's with a comma between"
        )
    return found


def _are_parts(array: NDArray[Any]) -> bool:
    """Whether a last axis of two holds real and imaginary parts: both swing about zero, each in its own way."""
    if array.ndim < 3 or array.shape[-1] != 2 or np.iscomplexobj(array):
        return False
    real, imaginary = (array.reshape(len(array), -1, 2)[:, array[0].size // 8, part] for part in range(2))
    negative = np.mean(np.r_[judged(array[:64].ravel()), 0] < 0)
    return bool(0.2 < negative < 0.8) and abs(moves_with(real, imaginary)) < 0.5


def _by_probe(array: NDArray[Any], name: str, reading: Reading, doubts: list[str]) -> NDArray[Any]:
    """The array with the probes along its first axis."""
    long = [axis for axis, size in enumerate(array.shape) if size > _FEW]
    if array.ndim == 1 or (not long and not reading.transposed):
        return array
    if array.ndim > 2 and len(long) == 1:
        return np.moveaxis(array, long[0], 0)
    first, last = (0, 1) if array.ndim == 2 or not long else (long[0], long[-1])
    transposed = is_transposed(array.shape[first], array.shape[last], name, reading, doubts)
    return np.moveaxis(array, last if transposed else first, 0)


def _measurements(variable: str, array: NDArray[Any]) -> list[Field]:
    """A column for each value of a probe. A lone axis of two beside the subcarriers may count the sides."""
    if array.ndim == 1:
        name = _own_name(variable)
        known = None if meaning_of(name) in _MEASUREMENTS or not name else Meaning.LEVEL
        return [Field(variable or "1", array, name, known, reason="the file's measurements" if known else "")]
    if _are_parts(array):
        array = _floats(array[..., 0] + 1j * array[..., 1])
    pairs = [axis for axis in range(1, array.ndim) if array.shape[axis] == 2]
    if array.ndim > 2:  # the subcarriers last, so that each antenna's band stays in one piece
        array = np.moveaxis(array, pairs[0], 1) if len(pairs) == 1 else array
    columns = array.reshape(len(array), -1).T
    known, reason = (Meaning.RESPONSE, "complex values") if np.iscomplexobj(array) else (None, "")
    stacked = array.ndim > 2 and len(pairs) == 1
    return [
        Field(str(at + 1), column, known=known, reason=reason, side=2 * at // len(columns) if stacked else None)
        for at, column in enumerate(columns)
    ]


def _companions(arrays: Arrays, rows: int, chosen: list[str], side: int) -> list[Field]:
    """The other variables that have a value for each probe: times, channels and the like."""
    fields = []
    for key, array in arrays.items():
        twins = [other for other in arrays if len(chosen) == 2 and sides_of([key, other])]
        twins = [other for other in twins if meaning_of(_own_name(other)) is meaning_of(_own_name(key))]
        if key in chosen or len(array) != rows or (twins and (sides_of([key, twins[0]]) or [0])[0] != side):
            continue
        if array.ndim == 1 and not np.iscomplexobj(array):
            name = _own_name(key) or key
            # The variable was chosen already, and no other may take its place.
            known = Meaning.OTHER if meaning_of(name) in (*_MEASUREMENTS, Meaning.LEVEL) else None
            fields.append(
                Field(key, _floats(array), name, known, reason="another variable is measured" if known else "")
            )
        elif (seconds := _clock_of(array)) is not None:
            fields.append(Field(key, seconds, key, Meaning.TIME, unit=1.0))
    return fields


def read_arrays(arrays: Arrays, name: str, format: str, reading: Reading) -> list[Sheet]:
    """One sheet, or Alice's and Bob's if each has a variable.

    Raises:
        InputError: if there is no array of numbers, or if it is unclear which one is meant.
    """
    # A lone row with a few values keeps its shape: it is one probe.
    arrays = {
        key: array if array.ndim == 2 and array.shape[1] <= _FEW and len(array) == 1 else array.squeeze()
        for key, array in arrays.items()
        if array.dtype.kind in "iufc" and array.size > 1
    }
    if not arrays:
        raise InputError(f"{name} holds no NumPy array or MATLAB matrix of numbers")
    chosen, sheets = _choose(arrays, name, reading), []
    for side, variable in enumerate(chosen):
        doubts: list[str] = []
        array = _floats(_by_probe(arrays[variable], name, reading, doubts))
        if array[0].size > 2 * MAX_COLUMNS:
            raise InputError(f"{name} has {array[0].size:,} values for each probe: the limit is {MAX_COLUMNS:,} a side")
        sheet = packets(name, format, _measurements(variable, array) + _companions(arrays, len(array), chosen, side))
        sheet.doubts, sheet.decibels = doubts, meaning_of(_own_name(variable)) is Meaning.STRENGTH
        sheet.notes += [f"{name}: variable {variable} is read"] if len(arrays) > 1 else []
        sheets.append(sheet)
    return sheets
