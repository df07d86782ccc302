"""Reading with a size limit, and writing that leaves either the whole result or nothing."""

import contextlib
import functools
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from .errors import InputError

StrPath = str | os.PathLike[str]


def read_limited(path: StrPath, limit: int, what: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data, too_large = bytearray(), os.fstat(file.fileno()).st_size > limit
            while not too_large and (piece := file.read(2**20)):  # a pipe or a device has no size
                data += piece
                too_large = len(data) > limit
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if too_large:
        raise InputError(f"{path} is too large for {what}: the limit is {limit:,} bytes")
    return bytes(data)


def check_writable(path: StrPath) -> None:
    """Fails now rather than after minutes of work."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def write_files(contents: Mapping[Path, bytes], private: bool = False) -> None:
    """Writes every file beside its place first, so that a full disk or Ctrl-C replaces none of them.

    Only its owner can read a private file. Any other keeps the permissions of the one that it replaces.
    """
    opener = functools.partial(os.open, mode=0o600 if private else 0o666)
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, data in contents.items():
            if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
                path.write_bytes(data)
                continue
            target = path.resolve()
            staged[target] = target.with_name(f".fadekey-{secrets.token_hex(6)}.part")
            with open(staged[target], "xb", opener=opener) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists() and not private:
                shutil.copymode(target, staged[target])
        for path, part in staged.items():
            os.replace(part, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        for part in staged.values():
            with contextlib.suppress(OSError):
                part.unlink()


def write_file(path: StrPath, data: bytes, private: bool = False) -> None:
    write_files({Path(path): data}, private)


def write_folder(folder: StrPath, contents: Mapping[str, bytes]) -> list[Path]:
    paths = {Path(folder, name): data for name, data in contents.items()}
    try:
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {error.filename}: {error.strerror}") from error
    write_files(paths)
    return list(paths)
