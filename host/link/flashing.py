"""Installs, verifies and activates a table or a profile."""

import contextlib
import os
import time
from dataclasses import dataclass

from ...codegen.formats.errors import FadekeyError
from ...codegen.formats.files import StrPath, read_limited
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.secrecy import check_psk
from ...codegen.formats.table_format import MAX_TABLE_SIZE, Table, load_table
from ...device import store
from ..coding.progress import progress_bar
from .client import Client, Port
from .console import ReplFound
from .images import is_image
from .ports import BAUD
from .repl import install_package

_RESTART_SECONDS = 1.0  # for a USB port to come back


@dataclass(frozen=True)
class Flashed:
    verified: bool
    board: str
    kind: str
    bytes: int
    checksum: str
    installed_package: bool
    retries: int
    notes: list[str]


def _load(source: Table | Profile | StrPath) -> Table | Profile:
    if isinstance(source, Table | Profile):
        return source
    try:
        return load_table(source)
    except FadekeyError:
        if not os.path.isfile(source) or not (data := read_limited(source, MAX_TABLE_SIZE, "a table")).startswith(
            b"FKPF"
        ):
            raise
    return Profile(data, str(source))


def is_firmware(source: StrPath) -> bool:
    """By its name, unless it holds a table or a profile: a MicroPython board keeps those as .bin files."""
    if not is_image(source):
        return False
    with contextlib.suppress(OSError), open(source, "rb") as file:
        return file.read(4) not in (b"FKTB", b"FKPF")
    return True


def _reconnect(port: str, baud: int) -> Client:
    """Some boards reset whenever their port closes. One that is still starting up is given a second chance."""
    try:
        return Client(port, baud)
    except FadekeyError:
        time.sleep(_RESTART_SECONDS)
        return Client(port, baud)


def flash(
    port: Port, source: Table | Profile | StrPath, *, psk: bytes = b"", baud: int = BAUD, progress: bool = False
) -> Flashed:
    """Installs the table or profile `source` on the board at `port`, reads it back, and says what it did.

    The board keeps its old file until the new one is whole. A MicroPython REPL gets the package first. Production
    firmware needs its `psk`. Raises InputError for a bad file or port, and FadekeyError for a bad link.
    """
    check_psk(psk)
    file, notes = _load(source), None
    try:
        client = Client(port, baud, start_server=False)
    except ReplFound:
        name, baud = (port, baud) if isinstance(port, str) else (str(port.port), port.baudrate)
        with progress_bar(1, "installing the package", "", progress) as bar:
            notes = install_package(name, baud, lambda done, total: bar.update(done / total))
        client = _reconnect(name, baud)
    with client, progress_bar(len(file.data), "writing", "bytes", progress) as bar:
        kind = store.TABLE if isinstance(file, Table) else store.PROFILE
        client.write_file(file.data, psk, bar.update)
        if client.read_file(kind) != file.data:
            raise FadekeyError(f"{client.name} reads back something else than was written")
        name, checksum = ("table", "profile")[kind], file.id[::-1].hex()
        return Flashed(
            True,
            client.identity.name,
            name,
            len(file.data),
            checksum,
            notes is not None,
            client.channel.retries,
            notes or [],
        )
