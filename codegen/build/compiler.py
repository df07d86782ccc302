"""Runs C compilers and caches what they make."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cffi
import platformdirs

from ..formats.errors import InputError
from .c_sources import Sources

_build_lock = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("FADEKEY_CACHE") or platformdirs.user_cache_dir("fadekey"))


def zig_compiler() -> list[str] | None:
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def host_compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", "").replace(os.sep, "/"))  # to shlex, a backslash is an escape
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    if not chosen and (zig := zig_compiler()):
        return zig
    raise InputError(
        f"no C compiler found{f' (CC is {chosen[0]})' if chosen else ''}: install gcc or clang (apt install gcc, "
        "xcode-select --install) or run pip install ziglang; emulate --board python works without one"
    )


def build(command: Sequence[str], sources: Sources, suffix: str, libraries: Sequence[str] = (), key: str = "") -> Path:
    """The cached result of compiling `sources`. Racing processes each build alone and rename into place."""
    digest = hashlib.sha256(repr((command, libraries, key, sorted(sources.items()))).encode()).hexdigest()
    target = cache_folder() / (digest[:32] + suffix)
    with _build_lock:
        try:
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                    os.replace(_compile_in(Path(folder), command, sources, suffix, libraries), target)
        except OSError as error:
            raise InputError(
                f"cannot build in {target.parent}: {error.strerror}; set FADEKEY_CACHE to a folder you can write"
            ) from error
    return target


def build_privately(command: Sequence[str], sources: Sources, suffix: str, libraries: Sequence[str] = ()) -> bytes:
    """For sources that hold a secret: nothing of them stays on disk."""
    with tempfile.TemporaryDirectory() as folder:
        return _compile_in(Path(folder), command, sources, suffix, libraries).read_bytes()


def _compile_in(folder: Path, command: Sequence[str], sources: Sources, suffix: str, libraries: Sequence[str]) -> Path:
    for name, text in sources.items():
        (folder / name).write_bytes(text)
    units = [name for name in sources if name.endswith(".c")]
    output = folder / ("output" + suffix)
    environment = os.environ | {"ZIG_LOCAL_CACHE_DIR": str(folder.resolve())}  # zig would keep every object file
    arguments = [*command, *units, "-o", output.name, *libraries]
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode or not output.exists():
        lines = done.stderr.splitlines()
        causes = [line for line in lines if any(word in line for word in ("error:", "overflow", "undefined"))]
        raise InputError(f"the C compiler failed: {(causes or lines or [command[0] + ' gave no output'])[0].strip()}")
    return output


@functools.cache
def _tuning(compiler: tuple[str, ...]) -> tuple[list[str], str]:
    """The flag for this CPU and the macros that it defines. They name its instructions, so they key the cache."""
    flag = "-mcpu=native" if platform.machine().lower() in ("arm64", "aarch64") else "-march=native"
    probe = subprocess.run([*compiler, flag, "-dM", "-E", "-x", "c", "-"], input="", capture_output=True, text=True)
    if probe.returncode or not probe.stdout:
        return [], ""
    return [flag], "\n".join(sorted(probe.stdout.splitlines()))


@functools.cache
def _target(compiler: tuple[str, ...]) -> str:
    return subprocess.run([*compiler, "-dumpmachine"], capture_output=True, text=True, errors="replace").stdout


def shared_library_flags(compiler: Sequence[str], declarations: str) -> list[str]:
    """A clang that targets MSVC refuses -fPIC, and its linker exports only the functions that it is told to."""
    if "windows-msvc" not in _target(tuple(compiler)):
        return ["-shared", "-fPIC"]
    return ["-shared", *(f"-Wl,-export:{name}" for name in re.findall(r"\b(\w+)\((?!\*)", declarations))]


def load_library(
    sources: Sources, declarations: str, flags: Sequence[str] = (), tuned: bool = False
) -> tuple[Any, Any]:
    """Builds a shared library on first use and returns cffi's `ffi` and `lib` for it."""
    compiler = host_compiler()
    tuning, features = _tuning(tuple(compiler)) if tuned else ([], "")
    command = [*compiler, "-std=c99", "-O2", *shared_library_flags(compiler, declarations), *tuning, *flags]
    suffix = ".dll" if sys.platform == "win32" else ".so"
    key = sys.platform + platform.machine() + features
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    path = build(command, sources, suffix, key=key)
    with contextlib.suppress(OSError):
        return ffi, ffi.dlopen(str(path))
    path.unlink(missing_ok=True)  # damaged since it was cached
    try:
        return ffi, ffi.dlopen(str(build(command, sources, suffix, key=key)))
    except OSError as error:
        raise InputError(f"cannot load {path}; set FADEKEY_CACHE to a folder that allows programs to run") from error
