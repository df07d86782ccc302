"""The table and the profile on a file system. Each has two files, written in turn, since FAT has no atomic rename."""

from .errors import MISSING, STORAGE, DeviceError
from .numbers import checksum

TABLE, PROFILE = range(2)
_PACKAGE = __file__[: __file__.rfind("store.")]


def _read(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError:
        return b""


def _generated(name: str) -> bytes:
    """From the module that `fadekey generate` writes, if it is installed."""
    try:
        data: bytes = getattr(__import__("fadekey_table"), name)
        return data
    except ImportError:
        return b""


class Store:
    def __init__(self, folder: str = ".", builtin_table: bytes = b"") -> None:
        self._folder = folder
        self._builtin_table = builtin_table

    def _path(self, kind: int, generation: int) -> str:
        return "%s/fadekey_%s_%d.bin" % (self._folder, ("table", "profile")[kind], generation & 1)

    def _newest(self, kind: int) -> tuple[int, bytes]:
        newest = 0, b""
        for slot in range(2):
            data = _read(self._path(kind, slot))
            generation = int.from_bytes(data[:4], "little")
            if generation > newest[0] and checksum(memoryview(data)[:-4]) == data[-4:]:
                newest = generation, data[4:-4]
        return newest

    def save(self, kind: int, data: bytes) -> None:
        """Overwrites the older file only, so a power cut leaves the old content or the new."""
        generation = self._newest(kind)[0] + 1
        body = generation.to_bytes(4, "little") + data
        try:
            with open(self._path(kind, generation), "wb") as file:
                file.write(body + checksum(body))
        except OSError:
            raise DeviceError(STORAGE)
        if self._newest(kind) != (generation, data):
            raise DeviceError(STORAGE)

    def table(self) -> bytes:
        """The flashed table; else the one from `fadekey generate`; else the one installed with the package."""
        data = self._newest(TABLE)[1] or self._builtin_table or _generated("TABLE") or _read(_PACKAGE + "default.fkt")
        if not data:
            raise DeviceError(MISSING)
        return data

    def profile(self) -> bytes:
        """The flashed profile; else the one from `fadekey generate`; else no bytes."""
        return self._newest(PROFILE)[1] or _generated("PROFILE")
