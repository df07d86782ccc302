"""Builds bare-metal images, and writes them as ELF, Intel HEX or raw binary."""

import io
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..formats.errors import InputError, missing_extra
from ..formats.files import StrPath, check_writable, read_limited, write_file
from ..formats.secrecy import check_psk, per_mille
from ..formats.table_format import Table, load_table
from .c_sources import Config, Sources, packaged_sources, server_sources
from .compiler import build, build_privately, zig_compiler

RAM_START = 0x20000000
STORE_SIZE = 4 * 12288  # FK_STORE_SIZE
STACK_RESERVE = 2048  # as in cortex_m.ld


@dataclass(frozen=True)
class Chip:
    cpu: str
    flash_size: int
    ram_size: int
    page_size: int
    define: str

    @property
    def store_start(self) -> int:
        return self.flash_size - STORE_SIZE


CHIPS = {
    "nrf51": Chip("cortex-m0", 256 * 1024, 16 * 1024, 1024, "-DFK_NRF=51"),
    "nrf52": Chip("cortex-m4", 512 * 1024, 64 * 1024, 4096, "-DFK_NRF=52"),
}


class Firmware:
    def __init__(self, board: str, elf: bytes, private: bool = False) -> None:
        try:
            from elftools.elf.elffile import ELFFile
        except ImportError as error:
            raise missing_extra("firmware", "firmware") from error
        file = ELFFile(io.BytesIO(elf))
        sections = {section.name: section for section in file.iter_sections()}
        self.board, self.chip, self.elf = board, CHIPS[board], elf
        self.private = private  # it holds a pre-shared key
        self.binary: bytes = sections[".text"].data() + (sections[".data"].data() if ".data" in sections else b"")
        symbols = list(sections[".symtab"].iter_symbols())  # type: ignore[attr-defined]
        self.symbols: dict[str, tuple[int, int]] = {s.name: (s["st_value"], s["st_size"]) for s in symbols}
        self.functions: list[tuple[int, str]] = sorted(
            (symbol["st_value"] & ~1, symbol.name) for symbol in symbols if symbol["st_info"]["type"] == "STT_FUNC"
        )
        self.flash_bytes = len(self.binary)
        self.static_ram_bytes = self.symbols["fk_bss_end"][0] - RAM_START
        self.ram_bytes = self.static_ram_bytes + STACK_RESERVE

    def intel_hex(self) -> bytes:
        def record(address: int, kind: int, data: bytes) -> str:
            body = bytes([len(data), address >> 8 & 255, address & 255, kind]) + data
            return f":{body.hex().upper()}{-sum(body) & 255:02X}\n"

        lines = []
        for at in range(0, len(self.binary), 16):
            if not at & 0xFFFF:
                lines.append(record(0, 4, (at >> 16).to_bytes(2, "big")))
            lines.append(record(at, 0, self.binary[at : at + 16]))
        return ("".join(lines) + record(0, 1, b"")).encode()

    def save(self, path: StrPath) -> None:
        check_image_path(path)
        formats = {".elf": self.elf, ".hex": self.intel_hex(), ".bin": self.binary}
        write_file(path, formats[Path(path).suffix.lower()], self.private)


def check_image_path(path: StrPath) -> None:
    if Path(path).suffix.lower() not in (".elf", ".hex", ".bin"):
        raise InputError(f"cannot tell the format of {path}: end its name in .elf, .hex or .bin")
    check_writable(path)


def cross_compiler(cpu: str, toolchain: str | None = None) -> tuple[list[str], list[str]]:
    """The command for a Cortex-M and the libraries that it needs. `toolchain` is gcc, zig, or whichever is there."""
    flags = ["-std=c99", "-Os", "-g", "-ffreestanding", "-ffunction-sections", "-fdata-sections"]
    if toolchain != "zig" and shutil.which("arm-none-eabi-gcc"):
        return ["arm-none-eabi-gcc", f"-mcpu={cpu}", "-mthumb", "-nostdlib", *flags], ["-lgcc"]
    if toolchain == "gcc":
        raise InputError("arm-none-eabi-gcc is not on PATH: install it (apt install gcc-arm-none-eabi)")
    if not (zig := zig_compiler()):
        raise missing_extra("building firmware without arm-none-eabi-gcc", "firmware")
    return [*zig, "-target", "thumb-freestanding-eabi", f"-mcpu={cpu.replace('-', '_')}", *flags], []


def build_firmware(
    board: str,
    table: Table | StrPath = "default",
    *,
    production: bool = False,
    psk: bytes = b"",
    eve_correlation: float = 0.0,
    application: Sequence[StrPath] = (),
    max_length: int | None = None,
    max_list: int | None = None,
    alice_only: bool = False,
    toolchain: str | None = None,
) -> Firmware:
    """An image with `table` built in. It has room for that table, and for length 64 and list 8 unless told otherwise.

    A production image needs `psk`, and C files in `application` that define fk_port_measure and fk_port_use_key.
    """
    if board not in CHIPS:
        raise InputError(f"there is no firmware for {board}: choose {' or '.join(CHIPS)}")
    chip, table = CHIPS[board], load_table(table)
    config = Config(max_length or max(table.length, 64), max_list or max(table.list, 8), not alice_only)
    if not (table.length <= config.max_length <= 1024 and table.list <= config.max_list <= 64):
        raise InputError(f"the build must have room for length {table.length} to 1024 and list {table.list} to 64")
    check_psk(psk)
    if production != bool(psk):
        raise InputError("production firmware, and no other, has a pre-shared key built in")
    if not production and (eve_correlation or application):
        raise InputError("only production firmware takes an application or an eavesdropper's correlation")
    sources = server_sources(config, table.data, psk, per_mille(eve_correlation))
    sources |= packaged_sources("ports", "fk_main.c", "fk_nrf5.c") | _linker_script(chip)
    for index, path in enumerate(application):
        name = f"application_{index}.c" if Path(path).suffix == ".c" else Path(path).name
        sources[name] = read_limited(path, 2**20, "a C source")
    if production and not application:
        sources |= packaged_sources("ports", "fk_no_radio.c")
    command, libraries = cross_compiler(chip.cpu, toolchain)
    command += [chip.define, "-Wl,--gc-sections", "-Wl,-T,image.ld"]
    try:
        if not production:
            return Firmware(board, build(command, sources, ".elf", libraries).read_bytes())
        return Firmware(board, build_privately(command, sources, ".elf", libraries), private=True)
    except InputError as error:
        if "RAM" not in str(error):
            raise
        raise InputError(
            f"length {config.max_length} with list {config.max_list} does not fit the {board}'s "
            f"{chip.ram_size // 1024} KiB of RAM: use a shorter list or length, or a larger chip"
        ) from error


def _linker_script(chip: Chip) -> Sources:
    memory = (
        f"MEMORY {{\n    FLASH (rx) : ORIGIN = 0, LENGTH = {chip.store_start}\n"
        f"    STORE (r) : ORIGIN = {chip.store_start}, LENGTH = {STORE_SIZE}\n"
        f"    RAM (rw) : ORIGIN = {RAM_START}, LENGTH = {chip.ram_size}\n}}\n"
    )
    return {"image.ld": memory.encode() + packaged_sources("ports", "cortex_m.ld")["cortex_m.ld"]}
