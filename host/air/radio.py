"""Nordic's RADIO at 1 Mbit/s, as the nRF51 and nRF52 manuals describe it."""

import enum
import functools
from collections.abc import Callable
from typing import ClassVar, Protocol

from ...codegen.build.targets import RAM_START, Chip
from .ether import Antenna, Transmission
from .framing import Layout, Received
from .peripheral import INTENCLR, INTENSET, NEVER, SHORTS, Peripheral, Register, bits, events, tasks

RAMP_UP_US = 140  # the manuals' longest; BabbleSim has 130 to 141
TX_DISABLE_US, TX_CHAIN_US, RX_CHAIN_US = 6, 1, 9
RSSI_US = {51: 8.8, 52: 0.25}
RSSI_RANGE = {51: (-100, -44), 52: (-100, -20)}  # where the readings stop following the signal
_MODES_AT_1_MBIT = 0, 3  # Nordic's own, and Bluetooth's
_TX_DBM = {0x04: 4, 0x00: 0, 0xFC: -4, 0xF8: -8, 0xF4: -12, 0xF0: -16, 0xEC: -20}  # those that all four chips have
_HIGHEST_CHANNEL = 100
_INTERRUPTS = bits(READY=0, ADDRESS=1, PAYLOAD=2, END=3, DISABLED=4, RSSIEND=7)
_LAYOUT_REGISTERS = "PCNF0", "PCNF1", "DATAWHITEIV", "CRCCNF", "CRCPOLY", "CRCINIT"


class State(enum.IntEnum):
    DISABLED = 0
    RXRU = 1
    RXIDLE = 2
    RX = 3
    RXDISABLE = 4
    TXRU = 9
    TXIDLE = 10
    TX = 11
    TXDISABLE = 12


class Surroundings(Protocol):
    """What the radio needs of the rest of its chip."""

    chip: Chip

    def crystal_runs(self) -> bool: ...
    def memory(self, address: int, size: int) -> bytes: ...
    def write_memory(self, address: int, data: bytes) -> None: ...


class Radio(Peripheral):
    """The frequency, mode and power are taken at TXEN or RXEN, and the packet's address and layout at START."""

    REGISTERS: ClassVar = {
        **tasks(TXEN=0x000, RXEN=0x004, START=0x008, STOP=0x00C, DISABLE=0x010, RSSISTART=0x014, RSSISTOP=0x018),
        **events(READY=0x100, ADDRESS=0x104, PAYLOAD=0x108, END=0x10C, DISABLED=0x110, RSSIEND=0x11C),
        "SHORTS": Register(
            SHORTS,
            bits(READY_START=0, END_DISABLE=1, DISABLED_TXEN=2, DISABLED_RXEN=3, ADDRESS_RSSISTART=4)
            | bits(END_START=5, DISABLED_RSSISTOP=8),
        ),
        "INTENSET": Register(INTENSET, _INTERRUPTS),
        "INTENCLR": Register(INTENCLR, _INTERRUPTS),
        "CRCSTATUS": Register(0x400, bits(CRCSTATUS=0), "read-only"),
        "RXMATCH": Register(0x408, {"RXMATCH": (0, 3)}, "read-only"),
        "RXCRC": Register(0x40C, {"RXCRC": (0, 24)}, "read-only"),
        "PACKETPTR": Register(0x504),
        "FREQUENCY": Register(0x508, {"FREQUENCY": (0, 7)}, reset=2),
        "TXPOWER": Register(0x50C, {"TXPOWER": (0, 8)}),
        "MODE": Register(0x510, {"MODE": (0, 2)}),
        "PCNF0": Register(0x514, {"LFLEN": (0, 4), "S0LEN": (8, 1), "S1LEN": (16, 4)}),
        "PCNF1": Register(0x518, {"MAXLEN": (0, 8), "STATLEN": (8, 8), "BALEN": (16, 3)} | bits(ENDIAN=24, WHITEEN=25)),
        "BASE0": Register(0x51C),
        "BASE1": Register(0x520),
        "PREFIX0": Register(0x524, {f"AP{n}": (8 * n, 8) for n in range(4)}),
        "PREFIX1": Register(0x528, {f"AP{4 + n}": (8 * n, 8) for n in range(4)}),
        "TXADDRESS": Register(0x52C, {"TXADDRESS": (0, 3)}),
        "RXADDRESSES": Register(0x530, bits(**{f"ADDR{n}": n for n in range(8)})),
        "CRCCNF": Register(0x534, {"LEN": (0, 2), "SKIPADDR": (8, 1)}),
        "CRCPOLY": Register(0x538, {"CRCPOLY": (0, 24)}),
        "CRCINIT": Register(0x53C, {"CRCINIT": (0, 24)}),
        "RSSISAMPLE": Register(0x548, {"RSSISAMPLE": (0, 7)}, "read-only"),
        "STATE": Register(0x550, {"STATE": (0, 4)}, "read-only"),
        "DATAWHITEIV": Register(0x554, {"DATAWHITEIV": (0, 7)}, reset=0x40),
    }
    UNDOCUMENTED = (*range(0x724, 0x738, 4), 0x73C, 0x774)  # the nRF51's trim values; errata 182 and 102

    def __init__(self, surroundings: Surroundings, antenna: Antenna) -> None:
        super().__init__("RADIO")
        self.state = State.DISABLED
        self._surroundings, self._antenna = surroundings, antenna
        self._series = surroundings.chip.series
        self._steps: list[tuple[float, Callable[[float], None]]] = []  # what comes next by itself, in order
        self._rssi_due, self._has_rssi = NEVER, False
        self._channel = self._mode = self._dbm = self._pointer = 0
        self._on_air: Transmission | None = None  # being sent or received
        self._addresses: dict[int, int] = {}  # that the receiver looks for, with their logical numbers
        self._layouts: dict[tuple[int, ...], Layout] = {}

    def _plan(self, *steps: tuple[float, Callable[[float], None]]) -> None:
        self._steps = list(steps)
        self._update_due()

    def _update_due(self) -> None:
        self.due = min(self._steps[0][0] if self._steps else NEVER, self._rssi_due)

    def expire(self, now: float) -> None:
        if self._rssi_due <= now:
            self._end_rssi(now)
        else:
            self._steps.pop(0)[1](now)
        self._update_due()

    def _require(self, task: str, *states: State) -> None:
        if self.state not in states:
            allowed = " or ".join(state.name for state in states)
            raise self.misuse(task, f"came in the state {self.state.name}, and needs {allowed}")

    def read_state(self, now: float) -> None:
        self.values["STATE"] = self.state

    def _ramp_up(self, task: str, ramping: State, idle: State, now: float) -> None:
        self._require(task, State.DISABLED)
        self._channel, self._mode = self.values["FREQUENCY"], self.values["MODE"]
        if not self._surroundings.crystal_runs():
            raise self.misuse(task, "came before CLOCK.EVENTS_HFCLKSTARTED: the radio needs the crystal")
        if self._channel > _HIGHEST_CHANNEL:
            raise self.misuse("FREQUENCY", f"is {self._channel}, and must be from 0 to {_HIGHEST_CHANNEL}")
        if self._mode not in _MODES_AT_1_MBIT:
            raise self.misuse("MODE", f"is {self._mode}, and only 1 Mbit/s is modelled")
        self.state = ramping
        self._plan((now + RAMP_UP_US, functools.partial(self._enter, idle, "READY")))

    def _enter(self, state: State, event: str, now: float) -> None:
        self.state = state
        self.signal(event, now)

    def task_txen(self, now: float) -> None:
        if self.values["TXPOWER"] not in _TX_DBM:
            raise self.misuse("TXPOWER", f"is {self.values['TXPOWER']:#x}, which is not a power that every nRF5 has")
        self._dbm = _TX_DBM[self.values["TXPOWER"]]
        self._ramp_up("TASKS_TXEN", State.TXRU, State.TXIDLE, now)

    def task_rxen(self, now: float) -> None:
        self._ramp_up("TASKS_RXEN", State.RXRU, State.RXIDLE, now)

    def _read_layout(self) -> Layout:
        field = self.field
        if not 2 <= field("PCNF1", "BALEN") <= 4:
            raise self.misuse("PCNF1", "must have a BALEN from 2 to 4")
        if max(field("PCNF0", "LFLEN"), field("PCNF0", "S1LEN")) > 8:
            raise self.misuse("PCNF0", "must have an LFLEN and an S1LEN of at most 8")
        return Layout(
            s0_bits=8 * field("PCNF0", "S0LEN"),
            length_bits=field("PCNF0", "LFLEN"),
            s1_bits=field("PCNF0", "S1LEN"),
            max_size=field("PCNF1", "MAXLEN"),
            static_size=field("PCNF1", "STATLEN"),
            address_size=field("PCNF1", "BALEN") + 1,
            big_endian=bool(field("PCNF1", "ENDIAN")),
            whitening=self.values["DATAWHITEIV"] if field("PCNF1", "WHITEEN") else None,
            crc_bits=8 * field("CRCCNF", "LEN"),
            crc_skips_address=bool(field("CRCCNF", "SKIPADDR")),
            crc_polynomial=self.values["CRCPOLY"],
            crc_initial=self.values["CRCINIT"],
        )

    def _address(self, logical: int) -> int:
        prefix = self.field(f"PREFIX{logical // 4}", f"AP{logical}")
        return self._layout.address(self.values["BASE1" if logical else "BASE0"], prefix)

    def task_start(self, now: float) -> None:
        self._require("TASKS_START", State.TXIDLE, State.RXIDLE)
        settings = tuple([self.values[name] for name in _LAYOUT_REGISTERS])
        self._layout = self._layouts.get(settings) or self._layouts.setdefault(settings, self._read_layout())
        self._pointer = self.values["PACKETPTR"]
        room = RAM_START + self._surroundings.chip.ram_size - self._pointer
        if self._pointer < RAM_START or room <= 0:
            raise self.misuse("PACKETPTR", f"is {self._pointer:#x}, and the radio can reach only RAM")
        if self.state == State.TXIDLE:
            ram = self._surroundings.memory(self._pointer, min(self._layout.header_size + self._layout.max_size, room))
            self._transmit(ram, now + TX_CHAIN_US)
        else:
            self._listen(now)

    def _transmit(self, ram: bytes, start: float) -> None:
        address = self._address(self.values["TXADDRESS"])
        sent = Transmission.of(self._layout, address, ram, start, self._channel, self._mode, self._dbm)
        self.state, self._on_air = State.TX, sent
        self._plan(
            (sent.address_end, functools.partial(self.signal, "ADDRESS")),
            (sent.end - self._layout.crc_bits, functools.partial(self.signal, "PAYLOAD")),
            (sent.end, self._end_transmission),
        )
        self._antenna.send(sent)

    def _end_transmission(self, now: float) -> None:
        self._on_air = None
        self._enter(State.TXIDLE, "END", now)

    def _listen(self, now: float) -> None:
        if not (enabled := self.values["RXADDRESSES"]):
            raise self.misuse("RXADDRESSES", "enables no address, so nothing can be received")
        self.state, self._listening_since = State.RX, now
        self._addresses = {self._address(logical): logical for logical in range(8) if enabled >> logical & 1}
        for sent in self._antenna.recent():
            self.consider(sent)

    def consider(self, sent: Transmission) -> None:
        """A receiver can lock on only to a packet whose preamble it has heard from the start."""
        if self.state != State.RX or self._on_air or sent.start < self._listening_since:
            return
        same_kind = (sent.channel, sent.mode, sent.address_size) == (
            self._channel,
            self._mode,
            self._layout.address_size,
        )
        if same_kind and sent.address in self._addresses:
            self._steps.append((sent.address_end + RX_CHAIN_US, functools.partial(self._match_address, sent)))
            self._steps.sort(key=lambda step: step[0])
            self._update_due()

    def _match_address(self, sent: Transmission, now: float) -> None:
        if (errors := self._antenna.errors(sent)) is None:
            return
        self._on_air, self.values["RXMATCH"] = sent, self._addresses[sent.address]
        received = self._layout.from_air(sent.address, sent.bits ^ errors, sent.bit_count)
        end = now + received.bit_count
        self._plan(
            (max(end - self._layout.crc_bits, now), functools.partial(self.signal, "PAYLOAD")),
            (end, functools.partial(self._end_reception, sent, received)),
        )
        self.signal("ADDRESS", now)

    def _end_reception(self, sent: Transmission, received: Received, now: float) -> None:
        if self._pointer + len(received.ram) > RAM_START + self._surroundings.chip.ram_size:
            raise self.misuse("PACKETPTR", "leaves no room for the packet before the end of RAM")
        self._surroundings.write_memory(self._pointer, received.ram)
        self.values["RXCRC"] = received.crc
        self.values["CRCSTATUS"] = int(received.crc_is_good and self._antenna.survives(sent))
        self._on_air = None
        self._enter(State.RXIDLE, "END", now)

    def abort(self, now: float) -> None:
        """Drops the packet at hand. One that was being sent is cut short for all who hear it."""
        if self._on_air and self.state == State.TX:
            self._on_air.cut_at = now
        self._on_air = None
        self._plan()

    def task_stop(self, now: float) -> None:
        self._require("TASKS_STOP", State.TX, State.RX)
        self.abort(now)
        self.state = State.TXIDLE if self.state == State.TX else State.RXIDLE

    def task_disable(self, now: float) -> None:
        """Allowed in any state. A radio that is off already says so again."""
        self.abort(now)
        transmitter = self.state >= State.TXRU
        self.state = State.TXDISABLE if transmitter else State.RXDISABLE
        self._plan((now + TX_DISABLE_US * transmitter, functools.partial(self._enter, State.DISABLED, "DISABLED")))

    def task_rssistart(self, now: float) -> None:
        if self.state == State.TX and self.field("SHORTS", "ADDRESS_RSSISTART"):
            return  # the shortcut may be left on while sending
        self._require("TASKS_RSSISTART", State.RX, State.RXIDLE)
        self._rssi_due = now + RSSI_US[self._series]
        self._update_due()

    def task_rssistop(self, now: float) -> None:
        self._rssi_due = NEVER
        self._update_due()

    def _end_rssi(self, now: float) -> None:
        weakest, strongest = RSSI_RANGE[self._series]
        self.values["RSSISAMPLE"] = -min(max(round(self._antenna.strength(self._channel, now)), weakest), strongest)
        self._rssi_due, self._has_rssi = NEVER, True
        self.signal("RSSIEND", now)

    def read_rssisample(self, now: float) -> None:
        if not self._has_rssi or self._rssi_due != NEVER:
            raise self.misuse("RSSISAMPLE", "was read before EVENTS_RSSIEND")
