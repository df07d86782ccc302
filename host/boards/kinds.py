"""Makes a board of any kind."""

from collections.abc import Callable

from ...codegen.build.firmware import build_firmware
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath
from ...codegen.formats.table_format import Table
from . import BOARD_KINDS, RADIO_KINDS
from .base import Board
from .cortex_m import CortexMBoard
from .in_process import NativeBoard, PythonBoard
from .micropython import MicroPythonBoard
from .qemu import QemuBoard


def make_board(
    kind: str, state: StrPath | None = None, seed: int | None = None, built_for: Table | StrPath = "default"
) -> Board:
    """Firmware is built around `built_for`, and has room for it. The other kinds have room for any table."""
    if kind in ("nrf51", "nrf52"):
        return CortexMBoard(build_firmware(kind, built_for), state, seed)
    if kind in RADIO_KINDS:
        from ..air.scene import Scene
        from ..air.serial_line import RoomBoard, empty_room

        return RoomBoard(empty_room(Scene(seed=seed)), kind, state)
    if kind == "qemu":
        return QemuBoard(build_firmware("nrf51", built_for), state, seed)
    makers: dict[str, Callable[[StrPath | None, int | None], Board]]
    makers = {"native": NativeBoard, "python": PythonBoard, "micropython": MicroPythonBoard}
    if kind not in makers:
        raise InputError(f"there is no board of the kind '{kind}': choose from {', '.join(BOARD_KINDS + RADIO_KINDS)}")
    return makers[kind](state, seed)
