"""MATLAB's .mat files through SciPy, and those of version 7.3, which are HDF5, through h5py."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .capture import MAX_FILE_SIZE
from .isolated import Arrays, parse_apart

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_SIZE = 512  # before the HDF5 of version 7.3
_DEEPEST_STRUCT = 4
_LAST_TYPE = 52  # of a little-endian matrix in version 4


def is_hdf5(data: bytes) -> bool:
    """Plain HDF5, or MATLAB's."""
    return data.startswith(_HDF5_MAGIC) or data.startswith(_HDF5_MAGIC, _MATLAB_HEADER_SIZE)


def is_matlab(data: bytes) -> bool:
    """Version 5 and later end their header with a mark. Version 4 starts with a type, a shape and a name."""
    if data[126:128] in (b"IM", b"MI") and data[124:126] in (b"\0\1", b"\1\0"):
        return True
    kind, rows, columns, is_complex, name_size = struct.unpack("<5I", data[:20].ljust(20, b"\xff"))
    return bool(kind <= _LAST_TYPE and is_complex <= 1 and 1 < name_size <= 64 and 0 < rows * columns <= len(data))


def _is_regular(value: Any) -> bool:
    if isinstance(value, list):
        return not any(isinstance(item, list) for item in value) and len({np.shape(item) for item in value}) == 1
    return isinstance(value, np.ndarray)


def _flattened(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays of numbers in a variable. A list of like structs, one for each packet, gives one for each field."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if depth > _DEEPEST_STRUCT:
        return
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, item, depth + 1)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield from _flattened(name, {key: [item.get(key) for item in value] for key in value[0]}, depth)
    elif _is_regular(value) and (array := np.asarray(value)).dtype.kind in "iufc":
        yield name, array


def _parse(path: str) -> Arrays:
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False, simplify_cells=True)
    return dict(_flattened("", {name: value for name, value in variables.items() if not name.startswith("__")}))


def _parse_hdf5(path: str) -> Arrays:
    import h5py

    arrays: Arrays = {}

    def take(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return  # the last two would read other files
        if item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs or item.shape is None:
            return
        if item.nbytes + sum(array.nbytes for array in arrays.values()) > MAX_FILE_SIZE:
            raise MemoryError
        array = np.asarray(item[()])
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        # MATLAB stores its arrays by columns, so HDF5 shows their axes in reverse.
        array = array.T if "MATLAB_class" in item.attrs else array
        parts = {f"{name}/{key}": array[key] for key in array.dtype.names or ()} or {name: array}
        arrays.update({key.replace("/", "."): part for key, part in parts.items() if part.dtype.kind in "iufc"})

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return arrays


def load_matlab(data: bytes, name: str) -> Arrays:
    """The arrays of numbers by name; a struct's fields are named with dots. Raises InputError if it is damaged."""
    return parse_apart(_parse, "scipy", data, name, "a MATLAB file")


def load_hdf5(data: bytes, name: str) -> Arrays:
    """As `load_matlab`. Raises InputError also if h5py is not installed."""
    kind = "an HDF5 file" if data.startswith(_HDF5_MAGIC) else "a MATLAB 7.3 file (save -v7 writes the older kind)"
    return parse_apart(_parse_hdf5, "h5py", data, name, kind)
