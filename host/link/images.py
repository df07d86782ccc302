"""An image that is about to be flashed, so that one for another chip is refused before a board is touched."""

from dataclasses import dataclass
from pathlib import Path

from ...codegen.build.targets import CHIPS, RAM_START
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.image_format import Image, read_image

SUFFIXES = (".hex", ".uf2", ".elf", ".bin")
RAM_SIZES = {chip.name: chip.ram_size for chip in CHIPS.values()}


@dataclass(frozen=True)
class ImageFile:
    path: Path
    image: Image
    chip: str | None  # under pyocd's name; None if the image does not tell

    @property
    def needs_boot_loader(self) -> bool:
        """A chip starts the program at address 0. One that lies higher is started by a UF2 boot loader."""
        return self.image.start > 0

    def check_fits(self, chip: str | None, board: str) -> None:
        if chip and self.chip and chip != self.chip:
            raise InputError(f"{self.path} is built for an {self.chip}, but {board} has an {chip}: build it for that")


def is_image(name: StrPath) -> bool:
    return Path(name).suffix.lower() in SUFFIXES


def open_image(path: StrPath) -> ImageFile:
    """Raises InputError for anything but a whole program for an nRF5."""
    image = read_image(path)
    # A Cortex-M's program begins with the top of its stack, then its entry point.
    stack_top, entry = (int.from_bytes(image.binary[at : at + 4], "little") for at in (0, 4))
    if not RAM_START < stack_top <= RAM_START + max(RAM_SIZES.values()):
        raise InputError(f"{path} is not a program for an nRF5: it does not begin with a vector table")
    if not image.start < entry < image.start + len(image.binary):
        raise InputError(f"{path} is cut short, or not linked for address {image.start:#x}")
    # fadekey's stack starts at the top of RAM, which so names the chip.
    chip = next((name for name, size in RAM_SIZES.items() if stack_top == RAM_START + size), None)
    return ImageFile(Path(path), image, chip)
