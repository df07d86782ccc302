"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import tokenize
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....codegen.formats.errors import InputError
from .capture import MAX_FILE_SIZE
from .isolated import Arrays

NPY_MAGIC = b"\x93NUMPY"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError, ValueError)


def _array(data: bytes) -> NDArray[Any] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(np.load(io.BytesIO(data), allow_pickle=False)) if data.startswith(NPY_MAGIC) else None
    except (ValueError, EOFError, MemoryError, OverflowError, SyntaxError, TypeError, tokenize.TokenError):
        return None


def _named(array: NDArray[Any], name: str) -> Arrays:
    """An array of records is a variable for each of its fields."""
    return {key: array[key] for key in array.dtype.names} if array.dtype.names else {name: array}


def load_npy(data: bytes, name: str) -> Arrays:
    """The file's array under the name "", or its fields. Raises InputError if it is damaged or holds objects."""
    if (array := _array(data)) is None:
        raise InputError(f"{name} is not a whole NumPy array of numbers")
    return _named(array, "")


def is_npz(data: bytes) -> bool:
    """Whether this is a zip file whose first member is a NumPy array."""
    return data.startswith(b"PK\3\4") and b".npy" in data[:300]


def load_npz(data: bytes, name: str) -> Arrays:
    """The arrays by name, less those of Python objects. Raises InputError if it is damaged or too large."""
    arrays: Arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            too_large = sum(member.file_size for member in archive.infolist()) > MAX_FILE_SIZE
            for member in [] if too_large else archive.infolist():
                if (array := _array(archive.read(member))) is not None:
                    arrays |= _named(array, member.filename.removesuffix(".npy"))
    except _ZIP_ERRORS as error:
        raise InputError(f"{name} is a damaged .npz file") from error
    if too_large:
        raise InputError(f"{name} is too large when unpacked: the limit is {MAX_FILE_SIZE:,} bytes")
    return arrays
