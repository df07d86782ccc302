"""Times whole keys from a measured source on the MicroPython interpreter, with and without the native module."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...codegen.build.bundles import generate
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, write_folder
from ...codegen.formats.profile_format import Profile, rssi_profile
from ..air.fading import fade
from ..boards import micropython

_CHANNELS, _PROBES, _KEYS, _RUNS = 8, 20_000, 10, 5
# Both sides as a user writes them. Each side's time is all that it does, from pushing probes to taking the key.
_PROGRAM = """
import json, time
from array import array
from fadekey.device import alice, blocks, bob, frontend, party
from fadekey_table import PROFILE, TABLE

class Side:
    def __init__(self, kind, name):
        self.party = kind(TABLE, incremental=True, psk=bytes(16))
        self.blocks = blocks.Blocks(self.party, frontend.Frontend(PROFILE, bytes([kind.role]) * 16))
        self.rssi = array("h", open(name, "rb").read())
        self.probes, self.turns = 0, []

    def turn(self, message):
        started, side, block = time.ticks_us(), self.party, self.blocks
        if side.action in (party.IDLE, party.DONE):
            side.start(b"%%08d" %% self.probes)
        if message:
            side.receive(message)
        if side.action == party.FEED:
            while not block.full():
                block.push((self.rssi[self.probes],), self.probes %% CHANNELS)
                self.probes += 1
            block.feed()
        message = side.send() if side.action == party.SEND else None
        if side.action == party.DONE:
            self.key = side.take_key()
        self.turns.append(time.ticks_diff(time.ticks_us(), started))
        return message

CHANNELS, KEYS = %d, %d
sides, keys = (Side(alice.Alice, "alice.bin"), Side(bob.Bob, "bob.bin")), []
for _ in range(KEYS):
    message = sides[0].turn(None)
    while message:
        message = sides[0].turn(sides[1].turn(message))
    assert sides[0].key == sides[1].key
    keys.append(sides[0].key.hex())
print(json.dumps([sides[0].turns, sides[1].turns, keys, sides[1].party.native]))
"""


@dataclass(frozen=True)
class KeyTimes:
    alice_us: float
    bob_us: float
    keys: list[str]


def hopping_rssi() -> dict[str, bytes]:
    """Each side's whole-dBm readings, from a radio that takes turns on channels that fade independently."""
    rows = _PROBES // _CHANNELS
    channels = [fade(rows, subcarriers=1, taps=1, doppler=0.4, snr_db=30, loss=0, seed=n) for n in range(_CHANNELS)]
    sizes = {side: np.abs(np.hstack([channel[side].values for channel in channels])) for side in ("alice", "bob")}
    return {f"{side}.bin": np.round(20 * np.log10(size) - 60).astype("<i2").tobytes() for side, size in sizes.items()}


def time_keys(micropython_dir: StrPath | None = None) -> KeyTimes:
    """The mean time of a key. With MicroPython's source, in the native module."""
    with tempfile.TemporaryDirectory() as folder:
        profile, native = Profile(rssi_profile(_CHANNELS)), "x64" if micropython_dir else None
        generate("default", "micropython", folder, profile=profile, native=native, micropython_dir=micropython_dir)
        write_folder(folder, hopping_rssi())
        command = [micropython.micropython_command(), "-c", _PROGRAM % (_CHANNELS, _KEYS)]
        environment = micropython.micropython_environment(Path(folder))
        runs = [json.loads(subprocess.check_output(command, cwd=folder, env=environment)) for _ in range(_RUNS)]
    alice, bob, keys, used = zip(*runs, strict=True)
    if native and not used[0]:
        raise InputError(f"the x64 module from {micropython_dir} does not load in {command[0]}")
    # Every run takes the same turns, and the least time of each is the one that no other program disturbed.
    alice_us, bob_us = (float(np.min(turns, axis=0).sum()) / _KEYS for turns in (alice, bob))
    return KeyTimes(alice_us, bob_us, keys[0])
