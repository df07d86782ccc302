"""Firmware images as files: Intel HEX, UF2, ELF and raw binary."""

import io
import struct
from collections.abc import Iterable
from dataclasses import dataclass

from .errors import InputError, missing_extra
from .files import StrPath, read_limited

NRF52840_FAMILY = 0xADA52840
_MAX_FLASH = 2**20
# A UF2 block: two magic numbers, flags, address, size, its number, their count, the family, the data, a last magic.
_UF2_BLOCK = struct.Struct("<8I476sI")
_UF2_START, _UF2_END = (0x0A324655, 0x9E5D5157), 0x0AB16F30
_UF2_NOT_FOR_FLASH, _UF2_HAS_FAMILY, _UF2_PAYLOAD = 0x1, 0x2000, 256
_HEX_DATA, _HEX_END, _HEX_UPPER_ADDRESS = 0, 1, 4

Pieces = Iterable[tuple[int, bytes]]


@dataclass(frozen=True)
class Image:
    """The bytes that go into flash from the address `start` on."""

    start: int
    binary: bytes

    def intel_hex(self) -> bytes:
        """Rising records of 16 bytes, which every version of a micro:bit's DAPLink takes."""

        def record(address: int, kind: int, data: bytes) -> str:
            body = bytes([len(data), address >> 8 & 255, address & 255, kind]) + data
            return f":{body.hex().upper()}{-sum(body) & 255:02X}\n"

        lines = []
        for at in range(0, len(self.binary), 16):
            address = self.start + at
            if not at or not address & 0xFFFF:
                lines.append(record(0, _HEX_UPPER_ADDRESS, (address >> 16).to_bytes(2, "big")))
            lines.append(record(address, _HEX_DATA, self.binary[at : at + 16]))
        return ("".join(lines) + record(0, _HEX_END, b"")).encode()

    def uf2(self) -> bytes:
        """For an nRF52840's boot loader."""
        offsets, blocks = range(0, len(self.binary), _UF2_PAYLOAD), []
        for number, at in enumerate(offsets):
            head = _UF2_HAS_FAMILY, self.start + at, _UF2_PAYLOAD, number, len(offsets), NRF52840_FAMILY
            data = self.binary[at : at + _UF2_PAYLOAD].ljust(_UF2_PAYLOAD, b"\xff")
            blocks.append(_UF2_BLOCK.pack(*_UF2_START, *head, data, _UF2_END))
        return b"".join(blocks)


def _uf2_pieces(data: bytes) -> Pieces:
    blocks = list(_UF2_BLOCK.iter_unpack(data))
    for first, second, flags, address, size, _, count, _, payload, last in blocks:
        if (first, second) != _UF2_START or last != _UF2_END or count != len(blocks):
            raise ValueError("a block is damaged or missing")
        if not flags & _UF2_NOT_FOR_FLASH:
            yield address, payload[:size]


def _hex_pieces(text: str) -> Pieces:
    from intelhex import IntelHex

    if ":00000001FF" not in text.upper():
        raise ValueError("its last line is missing")
    image = IntelHex(io.StringIO("\n".join(text.split())))
    return [(start, image.gets(start, end - start)) for start, end in image.segments()]


def _elf_pieces(data: bytes) -> Pieces:
    from elftools.elf.elffile import ELFFile

    file = ELFFile(io.BytesIO(data))
    for segment in file.iter_segments("PT_LOAD"):  # by section, since a segment may begin with the file's own headers
        for section in file.iter_sections("SHT_PROGBITS"):
            if section.data_size and segment.section_in_segment(section):
                yield segment["p_paddr"] + section["sh_offset"] - segment["p_offset"], section.data()


def parse_image(data: bytes, name: str) -> Image:
    """Tells the format by content; what is none of the others is raw binary for address 0.

    Raises InputError if the file is damaged, or does not lie within the first MiB.
    """
    text = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    try:
        if data.startswith(b"UF2\n"):
            pieces = list(_uf2_pieces(data))
        elif data.startswith(b"\x7fELF"):
            pieces = list(_elf_pieces(data))
        else:
            pieces = list(_hex_pieces(text.decode("ascii"))) if text.startswith(b":") else [(0, data)]
    except ImportError as error:
        raise missing_extra("reading an image", "firmware") from error
    except Exception as error:  # the two libraries raise many kinds on a damaged file
        raise InputError(f"{name} is not a whole firmware image: {error}") from error
    start = min((address for address, _ in pieces), default=0)
    end = max((address + len(piece) for address, piece in pieces), default=0)
    if not start < end <= _MAX_FLASH:
        raise InputError(f"{name} is not a firmware image: it is empty, or reaches beyond the first MiB of flash")
    binary = bytearray(b"\xff" * (end - start))
    for address, piece in pieces:
        binary[address - start : address - start + len(piece)] = piece
    return Image(start, bytes(binary))


def read_image(path: StrPath) -> Image:
    """The image in a file of any of the four formats. Raises InputError if it cannot be read or is damaged."""
    return parse_image(read_limited(path, 16 * _MAX_FLASH, "a firmware image"), str(path))
