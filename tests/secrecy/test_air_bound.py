"""The radio image's claim in the simulated room, against an attacker who knows the room's model."""

from collections import Counter

import numpy as np
import pytest
from scipy import linalg, special

from fadekey.host.air import packets
from fadekey.host.air.ether import READING_ERROR_DB
from fadekey.host.air.label import Event, read_label
from fadekey.host.air.multipath import DELAY_SPREAD_NS
from fadekey.host.air.outcome import summarize
from fadekey.host.air.run import Run
from fadekey.host.api import Scene, build_firmware

LENGTH, LABEL_BITS, SILENT_PROBES = 64, 8, 2


def doubt_by_sample(run):
    """As attacker.tracking_bits: a Kalman filter on the complex gains, linearized about the truth, which is credited
    with all that Alice's earlier readings take off each one's variance. The probes' true times and channels are known.
    """
    probes, scene = run.journal.probes[0], run.scene
    heads = ((packets.head_of(sent.payload), sent) for sent, _ in run.eve.heard)
    replies = {head.slot: sent for head, sent in heads if head and head.type == packets.REPLY}
    times, channels = np.array([(replies[slot].address_end, row.channel) for (_, slot), row in probes.items()]).T
    path = run.room.ether.channel.path(0, 1)
    gains = np.array([path.gain(time, int(channel)) for time, channel in zip(times, channels, strict=True)])
    noise = 10 ** (-scene.snr_db / 10)
    slopes = 20 / np.log(10) / np.sqrt(np.abs(gains) ** 2 + noise)
    radial = slopes * np.exp(-1j * np.angle(gains))
    likeness = special.j0(2e-6 * np.pi * scene.doppler_hz * (times[:, None] - times))
    likeness = likeness / (1 + 2e-3j * np.pi * DELAY_SPREAD_NS * (channels[:, None] - channels))
    own = slopes**2 * noise / 2 + READING_ERROR_DB**2 + 2 / 12  # rounding and dither
    covariance = (radial[:, None] * likeness * radial.conj()).real / 2 + np.diag(own)
    doubt = LABEL_BITS - np.log2(np.sqrt(np.diag(covariance)) / np.diag(linalg.cholesky(covariance, lower=True)))
    visits = Counter()
    return [
        bits
        for bits, channel in zip(doubt, channels, strict=True)
        if visits.update([channel]) or visits[channel] > SILENT_PROBES
    ]


def claim_and_bound(scene, board):
    run, blocks = Run(read_label(build_firmware(board, radio=True).image, board), scene, with_eve=True), {}

    def note(node, event, status, detail):
        run.journal.note(node, event, status, detail)
        if event in (Event.SPOKE, Event.KEYED) and status.role == 1 and status.blocks:
            blocks[status.exchange, status.blocks] = status.public_bits, status.secret_bits

    for node in run.room.nodes:
        node.observer = note
    run.play()
    assert len(run.journal.links) == 1
    doubt, bound = doubt_by_sample(run), 0.0
    agreed = {number for (_, number), exchange in run.journal.exchanges.items() if exchange.agreed}
    for index, ((exchange, block), (public, secret)) in enumerate(blocks.items()):
        public_before, secret_before = blocks.get((exchange, block - 1), (0, 0))
        if exchange in agreed and secret > secret_before:
            bound += sum(doubt[LENGTH * index :][:LENGTH]) - (public - public_before)
    return summarize(run).secret_bits, bound


@pytest.mark.parametrize(("doppler_hz", "snr_db"), [(10, 25), (3, 35)])
def test_the_claim_stays_below_what_the_attacker_must_guess(doppler_hz, snr_db):
    claim, bound = claim_and_bound(Scene(seconds=5, doppler_hz=doppler_hz, snr_db=snr_db, seed=1), "nrf52")
    assert 256 <= claim < bound
