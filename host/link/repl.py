"""Installs the device package on a board that shows a MicroPython REPL, through mpremote."""

import contextlib
import io
import json
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...codegen.build.bundles import device_sources
from ...codegen.build.c_sources import Sources
from ...codegen.formats.errors import FadekeyError, missing_extra
from ...codegen.formats.table_format import load_table
from ...device.decoder import bytecode_source
from .console import boot_loader_trouble
from .ports import LINE_ERRORS, close_port

# By the number in sys.implementation._mpy.
_ARCHITECTURES = ",x86,x64,armv6,armv6m,armv7m,armv7em,armv7emsp,armv7emdp,xtensa,xtensawin,rv32imc".split(",")  # noqa: SIM905
_PATIENCE = 10.0
_INSPECT = """
import sys
try:
    exec("@micropython.viper\\ndef f(): pass")
    viper = 1
except Exception:
    viper = 0
folders = [p for p in sys.path if p.endswith("/lib") and not p.startswith("/rom")] + ["."]
print("[%d, %d, \\"%s\\"]" % (getattr(sys.implementation, "_mpy", 0), viper, folders[0]))
"""


def cross_compile(sources: Sources, mpy: int) -> Sources | None:
    """`.mpy` files for firmware with this sys.implementation._mpy, or None if mpy-cross cannot make them."""
    architecture = _ARCHITECTURES[mpy >> 10 & 15] if mpy >> 10 & 15 < len(_ARCHITECTURES) else ""
    compiled = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in sources.items():
            Path(folder, name).write_bytes(text)
            output = Path(folder, name).with_suffix(".mpy")
            command = [sys.executable, "-m", "mpy_cross", *([f"-march={architecture}"] if architecture else []), name]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            # Up to 1.25, a branch that is too long for an Xtensa is only printed, and the file is written wrong.
            if faults := [line for line in (done.stdout + done.stderr).splitlines() if line.startswith("ERROR")]:
                raise FadekeyError(f"mpy-cross cannot compile {name} ({faults[0]}): pip install --upgrade mpy-cross")
            if done.returncode or not output.exists():
                return None
            data = compiled[output.name] = output.read_bytes()
            # Bytecode needs the same version; machine code, the same sub-version too.
            if data[1] != mpy & 255 or (data[2] >> 2 and data[2] & 3 != mpy >> 8 & 3):
                return None
    return compiled


def package_files(mpy: int, has_viper: bool) -> tuple[Sources, list[str]]:
    """The modules for such a board, and notes on what it could not have."""
    sources, notes = device_sources(), []
    if not has_viper and not mpy >> 10:
        sources["kernels.py"] = bytecode_source(sources["kernels.py"].decode()).encode()
        notes.append("this port has no viper emitter, so the decoder runs as bytecode, many times slower")
    if compiled := cross_compile(sources, mpy):
        return compiled, notes
    return sources, [*notes, f"mpy-cross does not match this firmware's .mpy version {mpy & 255}: installed as source"]


def _enter_raw_repl(board: Any, port: str, said: io.StringIO) -> None:
    """A board that reset when its port was closed or opened misses the first knock, so this knocks again."""
    from mpremote.transport import TransportError

    board.serial.timeout = 0  # mpremote looks at its deadline only when a read comes back empty
    for patience in _PATIENCE / 4, _PATIENCE / 2, _PATIENCE:
        with contextlib.suppress(TransportError):
            board.enter_raw_repl(soft_reset=True, timeout_overall=patience)
            board.serial.timeout = _PATIENCE
            return
        if trouble := boot_loader_trouble(said.getvalue().encode()):
            raise FadekeyError(f"{port} {trouble}")
    raise FadekeyError(
        f"{port} does not enter MicroPython's raw REPL: a program that catches Ctrl-C, or a boot.py that never ends, "
        "holds it; stop or rename that program, and press reset"
    )


@contextlib.contextmanager
def _raw_repl(port: str, baud: int) -> Iterator[Any]:
    try:
        from mpremote.transport import TransportError
        from mpremote.transport_serial import SerialTransport
    except ImportError as error:
        raise missing_extra(f"{port} shows a MicroPython REPL, and installing there", "micropython") from error
    try:
        # Left alone, mpremote prints what puzzles it, and waits for ever on a board that has gone quiet.
        with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.ExitStack() as stack:
            board = SerialTransport(port, baud)
            stack.callback(close_port, board.serial)
            _enter_raw_repl(board, port, said)
            yield board
            _enter_raw_repl(board, port, said)  # so that nothing keeps the old modules
            board.exit_raw_repl()
    except (TransportError, struct.error, *LINE_ERRORS) as error:
        cause = (str(getattr(error, "error_output", "") or error).strip().splitlines() or ["no answer"])[-1]
        raise FadekeyError(f"installing on {port} failed: {cause}") from error


def install_package(port: str, baud: int, advance: Callable[[int, int], object]) -> list[str]:
    """Writes only below lib/fadekey, and only files that differ. `advance` gets bytes done and their total."""
    with _raw_repl(port, baud) as board:
        mpy, has_viper, library = json.loads(board.exec(_INSPECT))
        files, notes = package_files(mpy, has_viper)
        files["default.fkt"] = load_table("default").data
        folder = f"{library}/fadekey/device"
        for path in library, f"{library}/fadekey", folder:
            if not board.fs_exists(path):
                board.fs_mkdir(path)
        present = {entry.name for entry in board.fs_listdir(folder)}
        for name in sorted(present - set(files)):
            if name.endswith((".py", ".mpy")):  # an old source file would hide its new .mpy
                board.fs_rmfile(f"{folder}/{name}")
        total = sum(map(len, files.values()))
        for name, data in files.items():
            if name not in present or board.fs_readfile(f"{folder}/{name}") != data:
                board.fs_writefile(f"{folder}/{name}", data)
            advance(len(data), total)
    return notes
