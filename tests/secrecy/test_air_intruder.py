"""An intruder in the simulated room, who replays and forges packets. She follows docs/air-protocol.md, not the C."""

import hashlib
import hmac
import random
import struct

import numpy as np
import pytest
from support import PSK

from fadekey.codegen.formats.profile_format import rssi_profile
from fadekey.host.air import packets
from fadekey.host.air.ether import Transmission
from fadekey.host.air.label import read_label
from fadekey.host.air.outcome import summarize
from fadekey.host.air.rows import shared_probes
from fadekey.host.air.run import Run
from fadekey.host.api import Scene, build_firmware, load_table

HEAD_SIZE = 14


def derive(key, data):
    return hmac.digest(key, b"\xfd" + data, "sha256")[:16]


def tagged(key, body):
    return body + hashlib.sha256(key + bytes([len(body)]) + body).digest()[:8]


class Intruder:
    """Now and then she answers a probe before Bob does, and 15 dB louder. She does not know any pre-shared key."""

    def __init__(self, run, forge):
        self.ether, self.forge, self.chance = run.room.ether, forge, random.Random(0)
        self.antenna, self.attempts, self.replies, self.calls = self.ether.add_antenna(), 0, [], {}
        terms = struct.pack("<BBBBH", 1, 0, 0, 16, 0) + load_table("default").id + rssi_profile()[-4:]
        self.calling_key, self.key = derive(b"", terms), b""
        self.ether.listeners.append(self.hear)

    def hear(self, sent):
        payload = sent.payload
        if sent.sender == self.antenna.number:
            return
        if payload[0] == packets.CALL:
            self.calls[payload[5:13]] = payload[1:5]
        elif payload[0] == packets.ANSWER:
            identity, nonce, callers = payload[1:5], payload[5:13], payload[13:21]
            self.key = derive(self.calling_key, self.calls[callers] + identity + callers + nonce)
        elif payload[0] == packets.REPLY:
            self.replies.append(payload)
        elif self.replies and self.chance.random() < 0.15:
            forged = self.forge(self, payload)
            self.attempts += 1
            ram = bytes([len(forged)]) + forged
            self.antenna.send(Transmission.of(sent.layout, sent.address, ram, sent.end + 220, sent.channel, 0, 15))


def replayed(intruder, probe):
    return intruder.replies[-1]


def renumbered(intruder, probe):
    """Bob's last reply, moved to this slot and tagged as well as she can."""
    body = intruder.replies[-1][:-8]
    return tagged(intruder.key, body[:2] + probe[2:6] + body[6:])


def garbled(intruder, probe):
    """With one byte changed as well: the flags, the round, his readings, or his message."""
    body = bytearray(renumbered(intruder, probe)[:-8])
    if intruder.chance.random() < 0.3:
        body[intruder.chance.choice([1, *range(6, len(body))])] ^= 1 << intruder.chance.randrange(8)
    return tagged(intruder.key, bytes(body))


def intruded(image, forge, seconds):
    run = Run(image, Scene(seconds=seconds, seed=1))
    intruder = Intruder(run, forge)
    run.play()
    alice, bob = run.journal.probes
    differences = np.array([alice[name].dbm - bob[name].dbm for name in shared_probes(alice, bob)])
    assert intruder.attempts > 50 and len(differences) > 100
    return summarize(run), np.mean(np.abs(differences - np.median(differences)) > 8)


@pytest.fixture(scope="module")
def authenticated():
    return read_label(build_firmware("nrf52", radio=True, psk=PSK).image, "image")


@pytest.mark.parametrize("forge", [replayed, renumbered])
def test_under_a_pre_shared_key_her_packets_count_for_nothing(authenticated, forge):
    result, planted = intruded(authenticated, forge, 2)
    assert planted == 0 and result.agreed and result.mismatched == 0


def test_without_one_she_gets_in_and_the_keys_still_never_differ():
    result, planted = intruded(read_label(build_firmware("nrf52", radio=True).image, "image"), garbled, 5)
    assert planted > 0.03 and result.mismatched == 0
