"""The public Python API: a typed function for each command. Other host modules may change between releases."""

from ..codegen.build.bundles import generate
from ..codegen.build.firmware import build_firmware
from ..codegen.formats.errors import FadekeyError, InputError
from ..codegen.formats.profile_format import load_profile
from ..codegen.formats.secrecy import load_psk
from ..codegen.formats.table_format import load_table
from .air.fading import fade, save_captures
from .air.recording import record
from .air.scene import Scene
from .air.simulate import air
from .boards.faults import Faults
from .boards.serving import serve_board
from .captures.readers.options import Reading
from .captures.reports.plot import plot_trace
from .captures.reports.report import trace
from .coding.construction import construct
from .coding.inspection import inspect
from .coding.simulation import simulate
from .exchange.agreement import emulate, pair
from .exchange.job import Job
from .link.flashing import flash
from .link.linktest import linktest
from .link.ports import list_ports
from .link.programming import flash_image
from .studies.bench import bench
from .studies.points import grid, preset
from .studies.results import read_results
from .studies.sweep import sweep

__all__ = [
    "FadekeyError", "Faults", "InputError", "Job", "Reading", "Scene", "air", "bench", "build_firmware", "construct",
    "emulate", "fade", "flash", "flash_image", "generate", "grid", "inspect", "linktest", "list_ports", "load_profile",
    "load_psk", "load_table", "pair", "plot_trace", "preset", "read_results", "record", "save_captures", "serve_board",
    "simulate", "sweep", "trace",
]  # fmt: skip
