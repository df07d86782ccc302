"""Nothing that a caller forgets, and no request of a production board's host, raises a claim."""

import contextlib
import dataclasses
from array import array

import numpy as np
import pytest
from parties import TABLE, both_languages, ideal_blocks, keys_of, make, make_pair, talk
from support import PSK, ROOT, connect

from fadekey.codegen.formats.profile_format import Fields, pack_profile
from fadekey.device import errors, party, requests
from fadekey.device.errors import DeviceError
from fadekey.device.ledger import Ledger
from fadekey.host.api import build_firmware
from fadekey.host.boards.cortex_m import CortexMBoard
from fadekey.host.coding import engine
from fadekey.host.link.channel import Refusal
from fadekey.host.link.client import Settings
from fadekey.host.link.relay import Side, run_exchange

PLAIN = Fields(0, [[127]], [4000], pace=1)
MEASURED = {"ideal_source": False, "key_size": 32}


def through(profile, with_held=True):
    """Both sides' blocks of independent readings at 30 dB."""
    generator = np.random.default_rng(0)
    level = generator.standard_normal((64 * 65, 1))
    for side in 0, 1:
        readings = np.round(4000 * (level + 0.03 * generator.standard_normal(level.shape))).astype(np.int16)
        samples, held = (part[: 64 * 64].reshape(-1, 64) for part in engine.run_frontend(profile, readings, side))
        yield zip(samples, held if with_held else [None] * 64, strict=True)


def first_key(language, profile, **options):
    """Alice's ledger once a 256-bit key is agreed, with nothing copied from the profile into the options."""
    sides = make_pair(language, **MEASURED | options)
    talk(sides, list(through(profile)))
    assert all(keys_of(sides))
    return sides[0].ledger


@both_languages
def test_a_profiles_terms_reach_the_ledger_by_themselves(language):
    def earned(**terms):
        ledger = first_key(language, dataclasses.replace(PLAIN, **terms).pack())
        return ledger.secret_bits, ledger.kept

    (bits, blocks), paying, unseen = earned(), earned(paid_bits=3), earned(unseen_bits=2)
    assert paying == (bits - 3, blocks) and unseen == (bits - 2 * blocks, blocks)
    assert earned(ceiling=30) == (270, 9)
    assert earned(paid_bits=1000)[1] >= 1256 // (bits // blocks + 5)
    halved = earned(fresh_limit=127)
    assert halved[0] / halved[1] < bits / blocks / 2


@both_languages
@pytest.mark.parametrize(("ceiling", "expected"), [(30, 30), (0, 64)])
def test_so_do_those_of_a_version_1_profile_and_a_ceiling_of_0_is_not_none(language, ceiling, expected):
    ledger = first_key(language, pack_profile(kind=0, basis=[[127]], ceiling=ceiling, paid_bits=7))
    assert ledger.secret_bits == expected * ledger.kept - 7


@both_languages
@pytest.mark.parametrize(("own", "expected"), [(0, 64), (40, 40), (100, 100)])
def test_samples_of_unknown_origin_earn_a_bit_each_unless_the_caller_vouches_for_more(language, own, expected):
    sides = make_pair(language, ceiling=own, **MEASURED)
    talk(sides, ideal_blocks(0))
    assert sides[0].ledger.secret_bits == expected * sides[0].ledger.kept > 0


@both_languages
def test_the_callers_options_can_only_lower_a_claim(language):
    profile = dataclasses.replace(PLAIN, ceiling=50, paid_bits=9).pack()
    ledger = first_key(language, profile, ceiling=500, paid_bits=1)
    assert ledger.secret_bits == 50 * ledger.kept - 9
    ledger = first_key(language, profile, ceiling=40, paid_bits=20)
    assert ledger.secret_bits == 40 * ledger.kept - 20


@both_languages
@pytest.mark.parametrize("held", [None, array("h", bytes(128))], ids=["none", "zeros"])
def test_samples_without_their_held_are_refused(language, held):
    alice, samples = make(language, 0, **MEASURED), array("h", next(next(through(PLAIN.pack())))[0])
    alice.start()
    with pytest.raises(DeviceError) as refusal:
        alice.feed(samples, held)
    assert refusal.value.code == errors.OPTIONS and alice.action == party.FEED and any(samples)


@both_languages
def test_the_eavesdropper_has_her_share_of_the_ceiling(language):
    ledger = first_key(language, dataclasses.replace(PLAIN, ceiling=60).pack(), eve_correlation=500)
    tail = 6.3 * np.sqrt(64 * ledger.kept) * 0.5 * np.log2(np.e)
    assert ledger.secret_bits <= (60 - Ledger(TABLE, 500).eve_bits()) * ledger.kept - tail


@both_languages
def test_voided_blocks_add_nothing_to_the_ceiling(language):
    spoiled = []

    def spoil_first_confirmation(number, message, listener):
        if message[0] == party.CONFIRM_ALICE and not spoiled:
            spoiled.append(number)
            return message[:-1] + bytes([message[-1] ^ 1])
        return message

    sides = make_pair(language, ideal_source=False, psk=b"", ceiling=32)
    talk(sides, ideal_blocks(0), spoil_first_confirmation)
    assert all(keys_of(sides)) and (sides[0].ledger.kept, sides[0].ledger.blocks) == (4, 8)


@both_languages
def test_the_settings_are_paid_for_by_each_key_or_once_in_a_chain(language):
    for chained, second in (False, 1000), (True, 0):
        sides = make_pair(language, chained=chained, **MEASURED)
        blocks = list(through(dataclasses.replace(PLAIN, ceiling=100, paid_bits=1000).pack()))
        for paid in 1000, second:
            talk(sides, blocks)
            assert sides[0].ledger.secret_bits == 100 * sides[0].ledger.kept - paid


@pytest.fixture(scope="module")
def image():
    application = [ROOT / "tests/core/c/three_radios.c"]
    return build_firmware("nrf51", production=True, psk=PSK, application=application, eve_correlation=0.01)


@contextlib.contextmanager
def production(image, readings=1):
    """The application's radio repeats itself with 1 reading a probe, hops in a still room with 2, and moves with 3."""
    boards = [CortexMBoard(image, seed=seed) for seed in (1, 2)]
    with connect(boards[0]) as alice, connect(boards[1]) as bob:
        for client in (alice, bob) if readings > 1 else ():
            client.write_file(Fields(0, [[127] + [0] * (readings - 1)], [8192], contexts=37, pace=1).pack(), PSK)
        yield boards, [alice, bob]


def one_key(clients, **settings):
    for is_bob, client in enumerate(clients):
        client.greet()
        client.set_up(is_bob, Settings(**{"incremental": False, "rung": TABLE.rung_at(20), "max_blocks": 4} | settings))
    return run_exchange(Side("Alice", clients[0], None), Side("Bob", clients[1], None))


def word(board, image, name):
    return int.from_bytes(board.memory(*image.symbols[name]), "little")


def test_no_request_makes_a_production_board_forget_what_it_has_seen(image):
    with production(image) as (boards, clients):
        assert one_key(clients).agreed
        for client in clients:
            client.self_test(0, 0)
            client.write_file(TABLE.data, PSK)
        assert not any(one_key(clients).agreed for _ in range(3))
        assert word(boards[0], image, "application_keys") == 1


def test_a_production_board_that_hops_in_a_still_room_gives_no_key(image):
    with production(image, 2) as (boards, clients):
        assert not any(one_key(clients).agreed for _ in range(2))
        assert word(boards[0], image, "application_probes") > 4 * 64


def test_the_host_can_neither_weaken_the_ledger_nor_take_a_board_off_its_chain(image):
    with production(image, 3) as (boards, clients):
        for links in 1, 2:
            run = one_key(clients, chained=True, eve_per_mille=0)
            assert run.agreed and run.alice.links == links and not run.alice.key and run.alice.secret_bits == 128
            assert run.steps[0].message[5:7] == bytes([10, 0])  # the image's own correlation
        assert one_key(clients, chained=False).steps[0].message[2] == 2
        for weaker in {"ideal_source": True}, {"psk": PSK}, {"chained": True, "secret": bytes(32)}:
            with pytest.raises(Refusal) as refusal:
                one_key(clients, **weaker)
            assert refusal.value.code == errors.LOCKED
        with pytest.raises(Refusal) as refusal:
            clients[0].channel.request(requests.LOAD, bytes(2))
        assert refusal.value.code == errors.LOCKED and word(boards[0], image, "application_breaks") == 0


def test_the_host_cannot_shorten_the_key():
    application = [ROOT / "tests/core/c/three_radios.c"]
    with production(
        build_firmware("nrf51", production=True, psk=PSK, application=application, key_bits=192), 3
    ) as made:
        assert [one_key(made[1], key_size=size).alice.secret_bits for size in (16, 32)] == [192, 256]


def test_a_production_board_tells_its_application_of_a_broken_chain_and_recovers(image):
    with production(image, 3) as (boards, clients):
        assert one_key(clients).agreed
        with production(image, 3) as (_, strangers):
            assert one_key([clients[0], strangers[1]]).failure == errors.cause(errors.CHAIN)
        assert word(boards[0], image, "application_breaks") == 1


@pytest.mark.parametrize("at", range(16))
def test_every_byte_of_an_updates_tag_counts(image, at):
    with connect(CortexMBoard(image)) as client:
        request = client.channel.request

        def spoiled(command, payload=b"", *rest):
            if command == (requests.BEGIN, requests.COMMIT)[at % 2]:
                payload = (
                    payload[: len(payload) - 16 + at]
                    + bytes([payload[at - 16] ^ 1])
                    + payload[len(payload) - 15 + at :]
                )
            return request(command, payload, *rest)

        client.channel.request = spoiled
        with pytest.raises(Refusal) as refusal:
            client.write_file(PLAIN.pack(), PSK)
        assert refusal.value.code == errors.LOCKED
