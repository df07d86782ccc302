"""The threat model's promises on tags, nonces, dither and wiping, each in C and in Python."""

from array import array

import numpy as np
import pytest
from parties import TABLE, both_languages, ideal_blocks, keys_of, make, make_pair, memory_of, talk
from support import PSK, connect, exchanges

from fadekey.codegen.formats.profile_format import rssi_profile
from fadekey.device import encoder, errors, party
from fadekey.device.errors import DeviceError
from fadekey.device.frontend import Frontend
from fadekey.host.boards.kinds import make_board
from fadekey.host.coding.sampling import gaussian_frames
from fadekey.host.link.client import Settings

both_boards = pytest.mark.parametrize("kind", ["native", "python"])


def flipped(message, at, bit=0):
    return message[:at] + bytes([message[at] ^ 1 << bit]) + message[at + 1 :]


@both_languages
@pytest.mark.parametrize("chained", [False, True])
def test_every_byte_of_every_message_is_under_the_pre_shared_key(language, chained):
    def try_all(number, message, listener):
        for at in range(len(message)):
            with pytest.raises(DeviceError) as refusal:
                listener.receive(flipped(message, at, at % 7))
            assert at < len(message) - 16 or refusal.value.code == errors.FORGED
        return message

    sides = make_pair(language, incremental=True, chained=chained)
    kinds = {message[0] & 127 for message in talk(sides, ideal_blocks(0, snr_db=20), try_all)}
    assert kinds >= {party.BLOCK, party.MORE, party.REJECT, party.CONFIRM_ALICE, party.CONFIRM_BOB}
    assert all(keys_of(sides))  # a refused message has changed nothing


@both_languages
@pytest.mark.parametrize("at", range(16))
def test_every_byte_of_both_confirmations_counts(language, at):
    sides = make_pair(language, psk=b"")
    messages = talk(sides, ideal_blocks(0), lambda number, m, _: flipped(m, 2 + at) if number == 2 else m)
    assert messages[3][0] == party.MISMATCH
    with pytest.raises(DeviceError) as refusal:
        talk(sides, ideal_blocks(1), lambda number, m, _: flipped(m, 2 + at) if m[0] == party.CONFIRM_BOB else m)
    assert refusal.value.code == errors.CONFIRM and sides[0].action == party.RECEIVE


@both_languages
def test_a_message_from_another_exchange_is_refused(language):
    sides = make_pair(language)
    recorded = talk(sides, ideal_blocks(0))
    for number in 1, 2, 3:
        with pytest.raises(DeviceError) as refusal:
            talk(sides, ideal_blocks(0), lambda at, m, _, number=number: recorded[at] if at == number else m)
        assert refusal.value.code == errors.FORGED


@both_languages
@pytest.mark.parametrize("short_side", [0, 1])
def test_no_key_comes_until_both_ledgers_cover_it(language, short_side):
    sides = [make(language, role, paid_bits=300 * (role == short_side)) for role in (0, 1)]
    talk(sides, ideal_blocks(0))
    net = TABLE.key_bits(TABLE.rung_at(20)) - TABLE.check_bits - 1
    assert all(keys_of(sides)) and sides[0].ledger.kept == -(-428 // net)


@both_languages
@pytest.mark.parametrize("ending", ["key", "abandoned", "stopped"])
def test_no_secret_outlasts_its_exchange(language, ending):
    sides, labels = make_pair(language, max_blocks=1, key_size=32 if ending == "stopped" else 16), bytearray(64)
    frames = gaussian_frames((0,), 64, 64, 25)
    encoder.label_block(labels, TABLE, array("h", frames[0, 0]))
    talk(sides, ideal_blocks(0), lambda number, m, _: None if ending == "abandoned" and number == 2 else m)
    assert (bytes(labels) in memory_of(sides[0])) == (ending == "abandoned")
    secrets = [bytes(labels), *filter(None, keys_of(sides))]
    assert len(secrets) == (3 if ending == "key" else 1)
    for side in sides:
        if ending == "abandoned":
            side.start()
        assert not any(secret[at : at + 8] in memory_of(side) for secret in secrets for at in (0, 8))


@both_languages
def test_samples_are_wiped_as_they_are_taken(language):
    alice, samples = make(language, 0), array("h", gaussian_frames((0,), 1, 64, 25)[0, 0])
    alice.start()
    alice.feed(samples)
    assert not any(samples)


@both_boards
def test_a_board_draws_new_nonces_and_a_new_dither_for_each_set_up(kind):
    readings = np.round(np.random.default_rng(0).normal(-60, 5.6, (400, 1, 1))).astype(np.int16).repeat(2, axis=1)
    with connect(make_board(kind)) as alice, connect(make_board(kind)) as bob:
        for client in alice, bob:
            client.write_file(rssi_profile())
        runs = [exchanges([alice, bob], Settings(True, use_profile=True, psk=PSK), readings, 1)[0] for _ in range(3)]
    assert all(run.agreed for run in runs)
    for step, part in (0, slice(11, 19)), (1, slice(2, 10)), (0, slice(23, -16)):  # her nonce, his, and frozen bits
        assert len({run.steps[step].message[part] for run in runs}) == 3


def test_the_device_package_draws_its_own_nonce_and_dither():
    def first_samples():
        frontend = Frontend(rssi_profile())
        return tuple(frontend.samples[0] for level in range(-70, -50) if frontend.push([level]))

    assert first_samples() != first_samples()
    openings = [talk(make_pair("python"), ideal_blocks(0))[0][11:19] for _ in range(2)]
    assert openings[0] != openings[1]
