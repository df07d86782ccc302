"""Reads a capture in any of the formats, which it tells by content."""

from collections.abc import Sequence

from ....codegen.formats.files import StrPath, read_limited
from . import atheros, feitcsi, intel, matlab, nexmon, numpy_files, picoscenes
from .arrays import read_arrays
from .assembly import assemble
from .capture import MAX_FILE_SIZE, Capture
from .columns import Wishes, choose
from .foreign import refuse_foreign
from .options import Reading, as_names
from .sheet import Sheet
from .text import read_text

_ARRAY_FORMATS = (
    (lambda data: data.startswith(numpy_files.NPY_MAGIC), numpy_files.load_npy, "NumPy"),
    (numpy_files.is_npz, numpy_files.load_npz, "NumPy"),
    (matlab.is_hdf5, matlab.load_hdf5, "HDF5"),
    (matlab.is_matlab, matlab.load_matlab, "MATLAB"),
)
# Those with the surest marks come first.
_PACKET_FORMATS = (
    (lambda data: data.startswith(nexmon.PCAP_MAGICS), nexmon.read_nexmon),
    (picoscenes.is_picoscenes, picoscenes.read_picoscenes),
    (feitcsi.is_feitcsi, feitcsi.read_feitcsi),
    (atheros.is_atheros, atheros.read_atheros),
    (intel.is_intel, intel.read_intel),
)


def parse_sheets(data: bytes, name: str, reading: Reading) -> list[Sheet]:
    """A file's columns: one sheet, or Alice's and Bob's if the file has a variable for each."""
    for fits, load, format in _ARRAY_FORMATS:
        if fits(data):
            return read_arrays(load(data, name), name, format, reading)
    for fits, read in _PACKET_FORMATS:
        if fits(data):
            return [read(data, name)]
    refuse_foreign(data, name)
    return [read_text(data, name, reading)]


def read_sheets(path: StrPath, reading: Reading) -> list[Sheet]:
    """As `parse_sheets`, from a file."""
    return parse_sheets(read_limited(path, MAX_FILE_SIZE, "a capture"), str(path), reading)


def parse_capture(
    data: bytes, name: str, columns: Sequence[str] = (), context: Sequence[str] = (), reading: Reading | None = None
) -> Capture:
    """As `read_capture`, from the bytes of a file called `name`."""
    wishes = Wishes(as_names(columns), as_names(context), reading or Reading())
    sheet = parse_sheets(data, name, wishes.reading)[0]
    return assemble(sheet, choose(sheet, wishes), tuple(wishes.reading.senders))


def read_capture(
    path: StrPath, columns: Sequence[str] = (), context: Sequence[str] = (), reading: Reading | None = None
) -> Capture:
    """Reads one radio's recording.

    Args:
        path: a file in any of the formats.
        columns: the measurements, by name, shell pattern or number; by default, those that the file shows to be.
        context: more columns with public settings than are recognised. Those that the file lacks are passed over.
        reading: whatever else the file leaves unclear.

    Raises:
        InputError: if the file cannot be read, or does not show which columns are measurements.
    """
    return parse_capture(read_limited(path, MAX_FILE_SIZE, "a capture"), str(path), columns, context, reading)
