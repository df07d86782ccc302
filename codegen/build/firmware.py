"""Builds bare-metal images, and writes them as ELF, Intel HEX, UF2 or raw binary."""

import io
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..formats.errors import InputError, missing_extra
from ..formats.files import StrPath, check_writable, read_limited, write_file
from ..formats.image_format import Image, parse_image
from ..formats.profile_format import Profile
from ..formats.secrecy import check_psk, per_mille
from ..formats.table_format import Table, load_table
from .c_sources import Config, Sources, packaged_sources, server_sources
from .compiler import build, build_privately, zig_compiler
from .radio_sources import radio_sources
from .targets import CHIPS, RAM_START, STORE_SIZE, UF2_FLASH_START, Chip, board_header, find_target

__all__ = ["CHIPS", "RAM_START", "STORE_SIZE", "Firmware", "build_firmware", "check_image_path", "cross_compiler"]

STACK_RESERVE = 2048  # as in cortex_m.ld
_NRF5_PORT = "fk_cortex_m.h", "fk_cortex_m.c", "fk_nrf5_registers.h", "fk_nrf5_startup.c", "fk_nrf5.c"
# How GNU ld and LLVM's lld say that a memory region is full.
_REGION_FULL = re.compile(r"region [`'](RAM|FLASH)'(?: overflowed|: overflowed)")


class Firmware:
    """A linked image, with its symbols and sizes."""

    def __init__(self, board: str, elf: bytes, private: bool = False) -> None:
        try:
            from elftools.elf.elffile import ELFFile
        except ImportError as error:
            raise missing_extra("firmware", "firmware") from error
        file = ELFFile(io.BytesIO(elf))
        sections = {section.name: section for section in file.iter_sections()}
        self.board, self.chip, self.elf = board, find_target(board).chip, elf
        self.private = private  # it holds a pre-shared key
        image = parse_image(elf, "the linker's output")
        self.flash_start, self.binary = image.start, image.binary
        symbols = list(sections[".symtab"].iter_symbols())  # type: ignore[attr-defined]
        self.symbols: dict[str, tuple[int, int]] = {s.name: (s["st_value"], s["st_size"]) for s in symbols}
        self.functions: list[tuple[int, str]] = sorted(
            (symbol["st_value"] & ~1, symbol.name) for symbol in symbols if symbol["st_info"]["type"] == "STT_FUNC"
        )
        self.flash_bytes = len(self.binary)
        self.static_ram_bytes = self.symbols["fk_bss_end"][0] - RAM_START
        self.ram_bytes = self.static_ram_bytes + STACK_RESERVE

    @property
    def image(self) -> Image:
        return Image(self.flash_start, self.binary)

    def intel_hex(self) -> bytes:
        return self.image.intel_hex()

    def save(self, path: StrPath) -> None:
        """Writes the format that the name ends in. Raises InputError if that does not suit this image."""
        check_image_path(path, self.board)
        suffix = Path(path).suffix.lower()
        if suffix == ".uf2" and not self.flash_start:
            raise InputError(f"a UF2 image lies above its boot loader: build it with flash_start={UF2_FLASH_START:#x}")
        formats = {".elf": self.elf, ".hex": self.intel_hex(), ".bin": self.binary, ".uf2": self.image.uf2()}
        write_file(path, formats[suffix], self.private)


def check_image_path(path: StrPath, board: str = "nrf52840") -> None:
    """Raises InputError unless an image for `board` can be written there."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".elf", ".hex", ".bin", ".uf2"):
        raise InputError(f"cannot tell the format of {path}: end its name in .elf, .hex, .bin or .uf2")
    if suffix == ".uf2" and board != "nrf52840":
        raise InputError(f"UF2 is for an nrf52840 with a boot loader: the {board} takes a .hex file")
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
    flash_start: int = 0,
    radio: bool = False,
    profile: Profile | StrPath | None = None,
    key_bits: int = 128,
    group: int = 0,
    tx_dbm: int = 0,
) -> Firmware:
    """Builds an image.

    Args:
        board: microbit-v1, microbit-v2, nrf51, nrf52 or nrf52840.
        table: Built in. The image has room for it, and for length 64 and list 8 unless told otherwise.
        production: Leaves out every request that loads samples or shows readings or keys. It needs `psk`.
        psk: The pre-shared key to build into a production or radio image.
        eve_correlation: What the ledger of such an image pays for.
        application: C files that define fk_port_use_key and, unless `radio`, fk_port_measure.
        max_length: Leaves room for longer tables.
        max_list: Leaves room for longer lists.
        alice_only: Leaves out the decoder.
        toolchain: gcc or zig; by default whichever is there.
        flash_start: Where the image begins, if it is to lie above a boot loader.
        radio: The board finds a peer, probes and agrees keys by itself.
        profile: For a radio image, in place of the one for Rayleigh fading.
        key_bits: Of a radio image's keys; the least that a production image's host may ask for.
        group: Radio images meet only within their group, 0 to 255.
        tx_dbm: A radio image's transmit power.

    Returns:
        The image, with its sizes.

    Raises:
        InputError: The options do not go together, the image does not fit, or the compiler failed.
    """
    chip, table = find_target(board).chip, load_table(table)
    if flash_start and (chip.series == 51 or flash_start % chip.page_size or not 0 < flash_start < chip.store_start):
        raise InputError(f"the {board} cannot start at {flash_start:#x}: an nRF52 starts at a page, and an nRF51 at 0")
    config = Config(max_length or max(table.length, 64), max_list or max(table.list, 8), not alice_only)
    if not (table.length <= config.max_length <= 1024 and table.list <= config.max_list <= 64):
        raise InputError(f"the build must have room for length {table.length} to 1024 and list {table.list} to 64")
    check_psk(psk)
    for wrong, cause in (
        (production and not psk, "production firmware needs a pre-shared key"),
        (psk and not (production or radio), "only production and radio firmware have a pre-shared key built in"),
        (
            (eve_correlation or application) and not (production or radio),
            "only production and radio firmware take an application or an eavesdropper's correlation",
        ),
        (radio and alice_only, "either radio board may turn out to be Bob, so the image needs the decoder"),
        (radio and table.length < 64, "the entropy estimate of a radio image needs a table of length 64 or more"),
        ((profile, group, tx_dbm) != (None, 0, 0) and not radio, "a profile, a group or a power needs --radio"),
        (key_bits != 128 and not (production or radio), "only production and radio firmware fix a key size"),
        (key_bits not in range(128, 257, 8), "a key has 128 to 256 bits, in whole bytes"),
    ):
        if wrong:
            raise InputError(cause)
    sources = server_sources(config, table.data, psk if production else b"", per_mille(eve_correlation))
    sources |= packaged_sources("ports", *_NRF5_PORT) | _linker_script(chip, flash_start)
    if radio:
        sources |= radio_sources(psk, per_mille(eve_correlation), profile, key_bits, group, tx_dbm)
    else:
        sources |= packaged_sources("ports", "fk_main.c")
    sources["fk_board.h"] = board_header(board)
    for index, path in enumerate(application):
        name = f"application_{index}.c" if Path(path).suffix == ".c" else Path(path).name
        sources[name] = read_limited(path, 2**20, "a C source")
    if production and not application and not radio:
        sources |= packaged_sources("ports", "fk_no_radio.c")
    command, libraries = cross_compiler(chip.cpu, toolchain)
    command += [f"-DFK_NRF={chip.series}", f"-DFK_LEAST_KEY_SIZE={key_bits // 8}", *["-DFK_RADIO"] * radio]
    command += ["-Wl,--gc-sections", "-Wl,-T,image.ld"]
    try:
        if not psk:
            return Firmware(board, build(command, sources, ".elf", libraries).read_bytes())
        return Firmware(board, build_privately(command, sources, ".elf", libraries), private=True)
    except InputError as error:
        if not (full := _REGION_FULL.search(str(error))):
            raise
        if full[1] == "FLASH":
            raise InputError(f"the image does not fit the {board}'s flash") from error
        raise InputError(
            f"length {config.max_length} with list {config.max_list}{', with the application,' * bool(application)} "
            f"does not fit the {board}'s {chip.ram_size // 1024} KiB of RAM: "
            "use a shorter list or length, or a larger chip"
        ) from error


def _linker_script(chip: Chip, start: int) -> Sources:
    memory = (
        f"MEMORY {{\n    FLASH (rx) : ORIGIN = {start}, LENGTH = {chip.store_start - start}\n"
        f"    STORE (r) : ORIGIN = {chip.store_start}, LENGTH = {STORE_SIZE}\n"
        f"    RAM (rw) : ORIGIN = {RAM_START}, LENGTH = {chip.ram_size}\n}}\n"
    )
    return {"image.ld": memory.encode() + packaged_sources("ports", "cortex_m.ld")["cortex_m.ld"]}
