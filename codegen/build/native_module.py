"""Builds the C library as a MicroPython native module, with MicroPython's own headers and linker."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..formats.errors import InputError, missing_extra
from ..formats.files import StrPath, write_folder
from .c_sources import Sources, packaged_sources

MODULE = "fadekey_native"
_BINDING = "fk_binding.c"


@dataclass(frozen=True)
class Toolchain:
    compilers: tuple[str, ...]  # the first that is on PATH is used
    flags: str  # as in MicroPython's dynruntime.mk
    source: str  # where to get it


def _arm(flags: str) -> Toolchain:
    return Toolchain(("arm-none-eabi-gcc",), f"-mthumb {flags}", "apt install gcc-arm-none-eabi libnewlib-dev")


ARCHITECTURES = {
    "x64": Toolchain(
        ("x86_64-linux-gnu-gcc", "x86_64-pc-linux-gnu-gcc", "x86_64-redhat-linux-gcc"), "-O2", "apt install gcc"
    ),
    "armv6m": _arm("-mcpu=cortex-m0"),
    "armv7m": _arm("-mcpu=cortex-m3"),
    "armv7emsp": _arm("-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard"),
    "armv7emdp": _arm("-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard"),
    "xtensawin": Toolchain(("xtensa-esp32-elf-gcc", "xtensa-esp32s3-elf-gcc"), "", "run ESP-IDF's export script"),
    "rv32imc": Toolchain(
        ("riscv32-esp-elf-gcc", "riscv64-unknown-elf-gcc"),
        "-march=rv32imac -mabi=ilp32 -mno-relax",
        "run ESP-IDF's export script, or apt install gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf",
    ),
}
# MicroPython's linker knows few kinds of relocation, and allows no initialised data.
_FLAGS = (
    "-std=gnu99 -fpic -fno-common -fno-jump-tables -fno-stack-protector -fno-asynchronous-unwind-tables "
    "-U_FORTIFY_SOURCE -DNDEBUG -DNO_QSTR -DMICROPY_ENABLE_DYNRUNTIME -DMP_CONFIGFILE=<module_config.h>"
)


def user_module(library: Sources) -> Sources:
    """The folder that MicroPython's USER_C_MODULES builds into the firmware."""
    return library | packaged_sources("bundle/native", _BINDING, "micropython.mk", "micropython.cmake")


def _find_linker(architecture: str, micropython_dir: StrPath) -> Path:
    linker = Path(micropython_dir).resolve() / "tools/mpy_ld.py"
    if not linker.is_file() or not (linker.parents[1] / "py/dynruntime.h").is_file():
        raise InputError(f"{micropython_dir} is not MicroPython's source: it lacks tools/mpy_ld.py or py/dynruntime.h")
    if f'"{architecture}"' not in linker.read_text(errors="replace"):
        raise InputError(f"the MicroPython in {micropython_dir} cannot link for {architecture}: use a newer one")
    if not importlib.util.find_spec("elftools"):
        raise missing_extra("a native module", "micropython")
    return linker


def _find_compiler(architecture: str) -> list[str]:
    toolchain = ARCHITECTURES[architecture]
    compiler = next(filter(shutil.which, toolchain.compilers), None)
    if not compiler:
        raise InputError(f"a module for {architecture} needs {toolchain.compilers[0]} on PATH: {toolchain.source}")
    return [compiler, "-Os", *toolchain.flags.split()]


def _library_headers(compiler: Sequence[str]) -> list[str]:
    """Debian's RISC-V compiler finds the C library's headers only when it is pointed to picolibc."""
    specs = subprocess.run([compiler[0], "--print-file-name=picolibc.specs"], capture_output=True, text=True).stdout
    return ["--specs=picolibc.specs"] if "riscv" in compiler[0] and Path(specs.strip()).is_absolute() else []


def _run(folder: str, what: str, *command: StrPath, advice: str = "") -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines() or ["no output"]
        cause = next((line for line in lines if re.search("error:", line, re.IGNORECASE)), lines[-1]).strip()
        raise InputError(f"{what} failed: {cause}" + (f"; {advice}" if advice and "No such file" in cause else ""))


def build_native_module(library: Sources, architecture: str, micropython_dir: StrPath) -> bytes:
    """The .mpy file of the C `library`, for firmware with the .mpy version of the source in `micropython_dir`.

    Raises InputError, naming what to install, if the source or the compiler for `architecture` is missing.
    """
    if architecture not in ARCHITECTURES:
        raise InputError(f"there is no native module for {architecture}: choose from {', '.join(ARCHITECTURES)}")
    linker, compiler = _find_linker(architecture, micropython_dir), _find_compiler(architecture)
    sources = library | packaged_sources("bundle/native", _BINDING, "fk_runtime.c")
    units = sorted(name for name in sources if name.endswith(".c"))
    link = [sys.executable, "-B", str(linker), "--arch", architecture]
    flags = [*_FLAGS.split(), *_library_headers(compiler), "-I.", f"-I{linker.parents[1]}"]
    with tempfile.TemporaryDirectory() as folder:
        write_folder(folder, sources)
        _run(folder, "mpy_ld.py", *link, "--preprocess", "-o", "module_config.h", _BINDING)
        _run(folder, compiler[0], *compiler, *flags, "-c", *units, advice=ARCHITECTURES[architecture].source)
        objects = [name.removesuffix(".c") + ".o" for name in units]
        _run(folder, "mpy_ld.py", *link, "--qstrs", "module_config.h", "-o", f"{MODULE}.mpy", *objects)
        return Path(folder, f"{MODULE}.mpy").read_bytes()
