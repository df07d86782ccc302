"""What `fadekey record` does."""

import contextlib
import struct
import urllib.parse
from dataclasses import dataclass, field

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.files import StrPath, write_folder
from ...device import errors
from ..coding.progress import progress_bar
from ..link import protocol_emu
from ..link.channel import Refusal
from ..link.client import Client, Port
from ..link.ports import BAUD
from .rows import ProbeName, Row, capture_text, check_folder, shared_probes
from .scene import Scene

RECORD = 0x60
_HEADING, _ROW = struct.Struct("<IIHBBBHHB"), struct.Struct("<IBb")  # as in fk_recorder.c
_PAUSE_SECONDS = 0.02  # when neither board has a full answer
_SEARCH_SECONDS = 5.0
_ROOM_OPTIONS = {"seed": int, "doppler-hz": float, "snr-db": float, "loss": float}


@dataclass
class Recording:
    rows: int
    seconds: float
    files: list[str]
    notes: list[str] = field(default_factory=list)


class _Recorder:
    """One board, and what it has handed over. `seconds` is by its own clock, from its first probe."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.rows: dict[ProbeName, Row] = {}
        self.seconds = self.searched_seconds = 0.0
        self.role = self.too_weak = self.too_strong = self.strangers = 0
        self._clock: int | None = None

    def _request(self, on: bool) -> bytes:
        name = self.client.name
        try:
            return self.client.channel.request(RECORD, bytes([on]))
        except Refusal as refusal:
            if refusal.code == errors.LOCKED:
                raise InputError(f"{name} runs a production image, which never shows its readings") from refusal
            raise InputError(f"{name} has no radio: give it an image from fadekey firmware --radio") from refusal

    def collect(self) -> bool:
        """Returns whether the board may have more."""
        answer = self._request(True)
        if len(answer) < _HEADING.size or (len(answer) - _HEADING.size) % _ROW.size:
            raise FadekeyError(f"{self.client.name} gave a malformed answer")
        clock, address, slot_us, linked, role, _, too_weak, too_strong, self.strangers = _HEADING.unpack_from(answer)
        passed = 0 if self._clock is None else (clock - self._clock) % 2**32 / 1e6
        self._clock = clock
        if self.rows:
            self.seconds += passed
        else:
            self.searched_seconds += passed
        if linked:
            self.role, self.too_weak, self.too_strong = role, too_weak, too_strong
        for slot, channel, dbm in _ROW.iter_unpack(answer[_HEADING.size :]):
            self.rows[address, slot] = Row(slot * slot_us, channel, dbm)
        return len(answer) + _ROW.size > self.client.identity.max_payload

    def stop(self) -> None:
        with contextlib.suppress(FadekeyError):  # it also stops by itself
            self.client.channel.request(RECORD, bytes([False]), patience=1)


def _in_one_room(ports: tuple[Port, Port]) -> tuple[Port, ...]:
    """Two emu:// ports become two boards of one room, which takes the options of both."""
    urls = [urllib.parse.urlsplit(port) for port in ports if isinstance(port, str) and port.startswith("emu://")]
    if not urls:
        return ports
    if len(urls) == 1:
        raise InputError("an emulated board and a real one cannot hear each other: name two of the same kind")
    from .serial_line import RoomBoard, empty_room

    options = [dict(urllib.parse.parse_qsl(url.query, keep_blank_values=True)) for url in urls]
    states = [each.pop("state", None) for each in options]
    try:
        settings = {
            name.replace("-", "_"): _ROOM_OPTIONS[name](text) for name, text in (options[1] | options[0]).items()
        }
    except (KeyError, ValueError) as error:
        raise InputError(f"here an emu:// port takes state, and a number for {', '.join(_ROOM_OPTIONS)}") from error
    room = empty_room(Scene(**settings))
    boards = [RoomBoard(room, url.netloc, state) for url, state in zip(urls, states, strict=True)]
    return tuple(protocol_emu.Serial(str(port), BAUD, board=board) for port, board in zip(ports, boards, strict=True))


def _trouble(recorders: list[_Recorder], rows: int) -> str:
    too_strong, too_weak = max(each.too_strong for each in recorders), max(each.too_weak for each in recorders)
    if too_strong > rows / 10:
        return f"{too_strong:,} readings were clipped: move the boards apart, or build with a lower --tx-dbm"
    if too_weak > rows / 4:
        return f"{too_weak:,} readings were too weak: move the boards closer"
    if not rows and any(each.strangers for each in recorders):
        return "the boards hear calls under another table or pre-shared key: give both the same image"
    return "" if rows else "the boards did not find each other: are they in range, with the same image?"


def record(
    first: Port, second: Port, seconds: float, folder: StrPath, *, baud: int = BAUD, progress: bool = False
) -> Recording:
    """Writes alice.csv and bob.csv from two boards with a radio image, which make no keys meanwhile.

    Args:
        first: One board's port. Two emu://BOARD ports are put into one simulated room.
        second: The other's. The boards settle between them who is Alice.
        seconds: How long to record, from the first probe. Ctrl-C or a lost port ends it early, and keeps the rows.
        folder: Where to write; it is made if need be.
        baud: The ports' rate.
        progress: Whether to show progress on standard error.

    Returns:
        How many probes both boards have, and advice on their signal.

    Raises:
        InputError: An argument is wrong, or a board has no radio image or a production one.
        FadekeyError: A port failed, or no probe came.
    """
    if not 0 < seconds <= 86_400:
        raise InputError("a recording must last more than 0 seconds, and at most a day")
    if first == second and not str(first).startswith("emu://"):
        raise InputError(f"the two boards need a port each, and both are {first}")
    check_folder(folder)
    notes = []
    with contextlib.ExitStack() as stack:
        recorders = [_Recorder(stack.enter_context(Client(port, baud))) for port in _in_one_room((first, second))]
        bar, lead = stack.enter_context(progress_bar(seconds, "recording", "", progress)), recorders[0]
        for recorder in recorders:
            stack.callback(recorder.stop)
        try:
            while lead.seconds < seconds and lead.searched_seconds < _SEARCH_SECONDS:
                if not sum(recorder.collect() for recorder in recorders):
                    lead.client.channel.read(_PAUSE_SECONDS)
                bar.update(min(lead.seconds, seconds) - bar.n)
        except (KeyboardInterrupt, FadekeyError) as error:
            if not all(recorder.rows for recorder in recorders):
                raise
            notes.append(f"the recording ended early: {str(error) or 'interrupted'}")
    alice, bob = (recorder.rows for recorder in sorted(recorders, key=lambda recorder: recorder.role))
    names = shared_probes(alice, bob)
    trouble = _trouble(recorders, len(names))
    if not names:
        raise FadekeyError(f"no probe was recorded: {trouble}")
    files = write_folder(folder, {"alice.csv": capture_text(alice, names), "bob.csv": capture_text(bob, names)})
    return Recording(len(names), round(lead.seconds, 3), list(map(str, files)), notes + [trouble] * bool(trouble))
