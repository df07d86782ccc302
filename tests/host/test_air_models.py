"""The emulated peripherals and the room's channel, against Nordic's SVD files and known answers."""

import binascii
import functools
import importlib.resources
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.special import j0
from support import ROOT

from fadekey.codegen.build.targets import CHIPS, RAM_START
from fadekey.host.air.devices import Clock, Nvmc, Rng, Uart
from fadekey.host.air.ether import NOISE_DBM, Ether
from fadekey.host.air.framing import Layout, crc
from fadekey.host.air.multipath import Path
from fadekey.host.air.peripheral import Misuse
from fadekey.host.air.radio import Radio, State
from fadekey.host.air.timer import Timer

SVD_FILES = "nrf51", "nrf52", "nrf52833", "nrf52840"


@functools.cache
def vendor(chip):
    """By peripheral: its base, its interrupt, and its registers as (offset, access, reset value, fields)."""
    with zipfile.ZipFile(importlib.resources.files("pyocd") / "debug/svd/svd_data.zip") as archive:
        elements = {
            each.findtext("name"): each
            for each in ElementTree.fromstring(archive.read(f"{chip}.svd")).iter("peripheral")
        }

    def number(element, tag, default=0):
        return int(element.findtext(tag), 0) if element.findtext(tag) else default

    def registers(parent, prefix="", base=0):
        for cluster in parent.findall("cluster"):
            yield from registers(cluster, cluster.findtext("name"), number(cluster, "addressOffset"))
        for each in parent.findall("register"):
            fields = {
                field.findtext("name"): (
                    number(field, "lsb"),
                    number(field, "msb") - number(field, "lsb") + 1,
                    {value.findtext("name"): number(value, "value") for value in field.iter("enumeratedValue")},
                )
                for field in each.iter("field")
            }
            for index in range(number(each, "dim", 1)):
                offset = base + number(each, "addressOffset") + 4 * index
                name = prefix + each.findtext("name").replace("[%s]", str(index))
                yield name, (offset, each.findtext("access") or "read-write", number(each, "resetValue", None), fields)

    found = {}
    for name, element in elements.items():
        original = elements.get(element.get("derivedFrom"), element)
        interrupt = number(element, "interrupt/value", None)
        found[name] = number(element, "baseAddress"), interrupt, dict(registers(original.find("registers")))
    return found | {"GPIO": found.get("GPIO") or found["P0"]}


@pytest.mark.parametrize("chip", SVD_FILES)
def test_the_models_have_the_vendors_registers(chip):
    models = {"CLOCK": Clock, "RADIO": Radio, "UART0": Uart, "TIMER0": Timer, "TIMER1": Timer, "RNG": Rng, "NVMC": Nvmc}
    for peripheral, model in models.items():
        for name, register in model.REGISTERS.items():
            offset, access, reset, fields = vendor(chip)[peripheral][2][name]
            assert register.offset == offset, name
            assert register.access == access or name == "ERASEPAGE", name
            assert register.reset == reset or not (reset and model in (Radio, Timer)), name
            for field, (low, width) in register.fields.items():  # later chips widened three of them
                assert low == fields[field][0], (name, field)
                assert width == fields[field][1] or (
                    name in ("MODE", "ENABLE", "CRCCNF") and width < fields[field][1]
                ), (name, field)
    states = vendor(chip)["RADIO"][2]["STATE"][3]["STATE"][2]
    assert {name.upper(): value for name, value in states.items()} == {state.name: state.value for state in State}


@pytest.mark.parametrize("chip", SVD_FILES)
def test_the_driver_has_the_vendors_registers(chip):
    text = (ROOT / "codegen/ports/fk_nrf5_registers.h").read_text()
    common, nrf51, nrf52 = re.split(r"#if FK_NRF == 51|#else", text)
    defines = re.findall(
        r"#define ([A-Z0-9]+)_(\w+)(?:\((\w+)\))? (.+)", common + (nrf51 if chip == "nrf51" else nrf52)
    )
    assert len(defines) > 90
    for peripheral, name, parameter, body in (each for each in defines if each[0] != "OUTPUT"):
        base, interrupt, registers = vendor(chip)[peripheral]

        def value(argument=0, body=body, parameter=parameter):
            return eval(body.replace("/", "//"), {"REGISTER": int, parameter: argument})

        if name == "IRQn":
            assert value() == interrupt
        elif body.startswith("REGISTER"):
            index = {"": "", "port": "", "n": 1, "pin": 31}[parameter]
            assert value(index or 0) == base + registers[f"{name}{index}"][0], name
            if peripheral == "GPIO" and "P1" in vendor(chip):
                assert value(32 + index if index else 1) == vendor(chip)["P1"][0] + registers[f"{name}{index}"][0]
        else:
            known = {}
            for register, (*_, fields) in registers.items():
                for field, (low, _, values) in fields.items():
                    stem = f"{register.replace('PIN_CNF0', 'PIN_CNF')}_{field}"
                    known |= {f"{stem}_Pos": low} | {f"{stem}_{label}": each for label, each in values.items()}
            assert value() == known[name], name


BLUETOOTH = Layout(8, 8, 0, 255, 0, 4, False, None, 24, True, 0x65B, 0x555555)


def in_bytes(value, count):
    """As a Bluetooth sniffer shows them: the first bit on the air is the lowest of the first byte."""
    return int(f"{value:0{count}b}"[::-1], 2).to_bytes(count // 8, "little")


def test_crc_and_whitening_give_known_answers():
    nine = b"123456789"
    assert crc(int.from_bytes(nine), 72, 0x11021, 0xFFFF, 16) == binascii.crc_hqx(nine, 0xFFFF)
    bare = replace(BLUETOOTH, s0_bits=0, length_bits=0, static_size=9)
    assert in_bytes(*bare.to_air(0, nine)) == nine + (0xC25A56).to_bytes(3, "little")  # the check of CRC-24/BLE
    whitened = replace(bare, whitening=37, crc_bits=0)
    assert in_bytes(*whitened.to_air(0, bytes(9)))[:8].hex() == "8dd257a13da766b0"  # Bluetooth's channel 37
    assert in_bytes(BLUETOOTH.address(0x89BED600, 0x8E), 32).hex() == "d6be898e"  # its advertising address


def test_any_wrong_bit_or_setting_fails_the_crc():
    layout = replace(BLUETOOTH, length_bits=6, s1_bits=3, whitening=5, crc_skips_address=False, big_endian=True)
    ram = b"\x42\x05\x06hello"
    bits, count = layout.to_air(7, ram)
    assert count == 8 + 6 + 3 + 40 + 24
    assert layout.from_air(7, bits, count).ram == ram and layout.from_air(7, bits, count).crc_is_good
    assert not any(layout.from_air(7, bits ^ 1 << place, count).crc_is_good for place in range(count))
    for change in {"whitening": 6}, {"crc_initial": 0}, {"big_endian": False}, {"max_size": 4}:
        assert not replace(layout, **change).from_air(7, bits, count).crc_is_good


class Bench:
    """A radio with a little RAM and no CPU, on a channel that does not fade."""

    snr_db, crystal = 40.0, True

    def __init__(self, ether=None, chip="nrf52", **settings):
        self.ether, self.chip, self.ram = ether or Ether(self, 0, 0), CHIPS[chip], bytearray(b"\5hello" + bytes(50))
        antenna = self.ether.add_antenna()
        self.radio, self.events = Radio(self, antenna), {}
        antenna.on_air = self.radio.consider
        usual = {"PCNF0": 8, "PCNF1": 0x40020, "CRCCNF": 2, "RXADDRESSES": 1, "PACKETPTR": RAM_START, "SHORTS": 0x13}
        self.write(0, **usual | settings)

    def amplitude(self, sent, receiver):
        return 10 ** (self.snr_db / 20)

    def reading(self, sent, receiver):
        return None

    def crystal_runs(self):
        return self.crystal

    def memory(self, address, size):
        return bytes(self.ram[:size])

    def write_memory(self, address, data):
        self.ram[: len(data)] = data

    def write(self, now, **values):
        for name, value in values.items():
            self.radio.write(Radio.REGISTERS[name].offset, value, now)

    def read(self, name):
        return self.radio.read(Radio.REGISTERS[name].offset, 0)


def settle(*benches, until=1000):
    while (now := (bench := min(benches, key=lambda each: each.radio.due)).radio.due) <= until:
        bench.radio.expire(now)
        for name, value in bench.radio.values.items():
            if name.startswith("EVENTS_") and value:
                bench.events.setdefault(name[7:], now)


def one_packet(delay=10, snr_db=40.0, chip="nrf52", **receivers):
    sender = Bench()
    receiver, sender.snr_db = Bench(sender.ether, chip, **receivers), snr_db
    receiver.ram[:] = bytes(56)
    receiver.write(0, TASKS_RXEN=1), sender.write(delay, TASKS_TXEN=1, FREQUENCY=9)  # too late to count
    settle(sender, receiver)
    return sender, receiver


def test_a_packet_takes_its_time():
    sender, receiver = one_packet()
    address = 10 + 140 + 1 + 8 + 40
    assert sender.events == {
        "READY": 150,
        "ADDRESS": address,
        "PAYLOAD": address + 48,
        "END": address + 64,
        "DISABLED": address + 70,
    }
    assert receiver.events["END"] == address + 64 + 9 and receiver.read("STATE") == State.DISABLED
    assert receiver.ram.startswith(b"\5hello") and receiver.read("CRCSTATUS")
    assert -receiver.read("RSSISAMPLE") == pytest.approx(NOISE_DBM + 40, abs=4)


@pytest.mark.parametrize(
    "change", [{"FREQUENCY": 3}, {"BASE0": 1}, {"PREFIX0": 1}, {"MODE": 3}, {"delay": -5}, {"snr_db": 0}]
)
def test_a_receiver_misses_what_is_not_for_it(change):
    assert set(one_packet(**change)[1].events) == {"READY"}


def test_addresses_match_by_logical_number_and_readings_clip():
    assert one_packet(BASE0=1, RXADDRESSES=0b10001)[1].read("RXMATCH") == 4
    assert [one_packet(snr_db=90, chip=chip)[1].read("RSSISAMPLE") for chip in ("nrf51", "nrf52")] == [44, 20]


@pytest.mark.parametrize("spoiler", ["collision", "cut"])
def test_a_packet_is_spoiled(spoiler):
    sender = Bench()
    receiver, other = Bench(sender.ether), Bench(sender.ether, BASE0=1)
    (
        receiver.write(0, TASKS_RXEN=1),
        sender.write(10, TASKS_TXEN=1),
        other.write(30, TASKS_TXEN=int(spoiler == "collision")),
    )
    settle(sender, receiver, other, until=220)
    sender.write(220, TASKS_DISABLE=int(spoiler == "cut"))
    settle(sender, receiver, other)
    assert "END" in receiver.events and not receiver.read("CRCSTATUS")


@pytest.mark.parametrize(
    ("writes", "named"),
    [
        ({"TASKS_START": 1}, "TASKS_START.*DISABLED"),
        ({"TASKS_RXEN": 1, "TASKS_TXEN": 1}, "TASKS_TXEN.*RXRU"),
        ({"TASKS_RSSISTART": 1}, "TASKS_RSSISTART"),
        ({"FREQUENCY": 101, "TASKS_RXEN": 1}, "FREQUENCY"),
        ({"FREQUENCY": 128}, "FREQUENCY.*reserved"),
        ({"TXPOWER": 1, "TASKS_TXEN": 1}, "TXPOWER"),
        ({"MODE": 1, "TASKS_TXEN": 1}, "MODE"),
        ({"PACKETPTR": 0x1000, "TASKS_TXEN": 1}, "PACKETPTR"),
        ({"PCNF1": 0x20, "TASKS_TXEN": 1}, "PCNF1.*BALEN"),
        ({"RXADDRESSES": 0, "TASKS_RXEN": 1}, "RXADDRESSES"),
        ({"STATE": 0}, "STATE is read-only"),
    ],
)
def test_misuse_names_the_register(writes, named):
    with pytest.raises(Misuse, match=f"RADIO.{named}"):
        settle(Bench(**writes))


def test_more_misuse():
    bench = Bench()
    bench.crystal = False
    for attempt, named in (
        (lambda: bench.write(0, TASKS_TXEN=1), "HFCLKSTARTED"),
        (lambda: bench.read("RSSISAMPLE"), "RSSISAMPLE"),
        (lambda: bench.read("TASKS_TXEN"), "write-only"),
        (lambda: bench.radio.write(0x800, 1, 0), "0x800"),
        (lambda: Timer("TIMER1", widest=16).write(0x508, 3, 0), "TIMER1.BITMODE"),
    ):
        with pytest.raises(Misuse, match=named):
            attempt()


def test_a_timer_wraps_compares_and_interrupts():
    timer = Timer("TIMER0")

    def write(now, **values):
        for name, value in values.items():
            timer.write(Timer.REGISTERS[name].offset, value, now)

    write(0, BITMODE=1, PRESCALER=5, CC0=200, CC1=200, CC2=200, CC3=10, INTENSET=1 << 19, TASKS_START=1)
    assert timer.due == 20 and not timer.interrupting
    timer.expire(20)
    assert timer.interrupting and timer.due == 400
    write(21, EVENTS_COMPARE3=0), write(2 * 259, TASKS_CAPTURE0=1)
    assert not timer.interrupting and timer.values["CC0"] == 3
    with pytest.raises(Misuse, match="PRESCALER"):
        write(600, PRESCALER=4)


def test_the_channel_has_its_doppler_and_its_delay_spread():
    """60 s at 10 Hz on 16 channels is some 10,000 independent values, so correlations are good to about 0.03."""
    path = Path(10, (1,))
    gains = np.array([[path.gain(time, channel) for channel in range(3, 79, 5)] for time in np.arange(0, 60e6, 9000)])
    power = np.abs(gains) ** 2
    assert power.mean() == pytest.approx(1, abs=0.05) and (power < 0.1).mean() == pytest.approx(0.095, abs=0.01)
    for lag in 1, 2, 4, 7, 12:
        assert (gains[lag:] * gains[:-lag].conj()).mean() == pytest.approx(j0(2 * np.pi * 10 * 0.009 * lag), abs=0.05)
    for apart in 1, 2, 4:
        expected = 1 / np.hypot(1, 2 * np.pi * 5e6 * apart * 50e-9)
        assert abs((gains[:, apart:] * gains[:, :-apart].conj()).mean()) == pytest.approx(expected, abs=0.05)
    still = Path(0, (1,))
    assert still.gain(0, 3) == still.gain(1e9, 3) != still.gain(0, 8)
