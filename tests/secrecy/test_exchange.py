"""The exchange in C and in Python: the same messages, keys and failures, and no key for an attacker."""

import contextlib
import hashlib
import hmac
import math
import queue
import threading
from array import array

import numpy as np
import pytest
from support import PSK, connect, exchanges, random_table, sides, speak

from fadekey.codegen.formats.table_format import load_table
from fadekey.device import encoder, errors, party, session
from fadekey.device.alice import Alice
from fadekey.device.blocks import Blocks
from fadekey.device.bob import Bob
from fadekey.device.errors import DeviceError
from fadekey.device.frames import FrameReader, seal
from fadekey.device.ledger import Ledger
from fadekey.host.api import FadekeyError, Job, emulate, simulate
from fadekey.host.boards.kinds import make_board
from fadekey.host.coding.sampling import gaussian_frames
from fadekey.host.link.channel import Refusal
from fadekey.host.link.client import Settings
from fadekey.host.link.relay import run_exchange

TABLE = load_table("default")
ONE_SHOT = Settings(False, TABLE.rung_at(20), ideal_source=True)
INCREMENTAL = Settings(True, ideal_source=True)
both_languages = pytest.mark.parametrize("kind", ["native", "python"])


@contextlib.contextmanager
def boards(kind, seed=0, table=None):
    with connect(make_board(kind, seed=seed)) as alice, connect(make_board(kind, seed=seed + 1)) as bob:
        for client in (alice, bob) if table else ():
            client.write_file(table.data)
        yield alice, bob


def changed(settings, **changes):
    return Settings(**vars(settings) | changes)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(12, 24))]
)
def test_c_and_python_agree_on_everything(seed):
    generator = np.random.default_rng(seed)
    table, snr_db = random_table(generator, int(generator.integers(4, 8)), 8, 4) if seed % 2 else (TABLE, 18)
    settings = Settings(
        incremental=bool(generator.integers(2)),
        rung=int(generator.integers(table.rung_count) if seed % 2 else table.rung_at(generator.integers(8, 22))),
        ideal_source=bool(generator.integers(2)),
        key_size=int(generator.integers(16, 33)),
        max_blocks=int(generator.integers(1, 9)),
        eve_per_mille=int(generator.choice([0, 0, 200, 700])),
        psk=generator.bytes(int(generator.choice([0, 16, 64]))),
    )
    frames = gaussian_frames((seed,), 24, table.length, snr_db + int(generator.integers(-3, 9)))
    frames[int(generator.integers(6)), int(generator.integers(2))] //= int(generator.choice([1, 4, 30000]))
    results = []
    for kind in "native", "python", "micropython":
        with boards(kind, table=table) as clients:
            try:
                results.append(exchanges(clients, settings, frames, 3))
            except Refusal as refusal:
                results.append(refusal.code)
    assert results[0] == results[1] == results[2]


def test_the_key_is_hkdf_of_the_transcript_and_the_labels():
    frames = gaussian_frames((0,), 1, 64, 25)
    with boards("native") as clients:
        (exchange,) = exchanges(clients, ONE_SHOT, frames, 1)
    block, enough, confirm_alice, confirm_bob = (step.message for step in exchange.steps)
    labels, hello = bytearray(64), block[2:19] + enough[2:]
    encoder.label_block(labels, TABLE, array("h", frames[0, 0]))
    prk = hmac.digest(b"", block[:2] + block[19:] + labels + enough[:2], "sha256")
    tag_keys = hmac.digest(prk, hello[3:] + b"\1", "sha256")
    assert exchange.alice.key == exchange.bob.key == hmac.digest(prk, tag_keys + hello[3:] + b"\2", "sha256")[:16]
    assert confirm_alice[2:] == hashlib.sha256(tag_keys[:16] + hello).digest()[:16]
    assert confirm_bob[2:] == hashlib.sha256(tag_keys[16:] + hello).digest()[:16]


@pytest.mark.parametrize("settings", [ONE_SHOT, INCREMENTAL], ids=["one-shot", "incremental"])
def test_the_ledger_is_the_labels_less_all_that_was_public(settings):
    with boards("native") as clients:
        runs = exchanges(clients, changed(settings, key_size=32), gaussian_frames((1,), 200, 64, 21), 40)
    whole = [run for run in runs if run.alice.blocks == run.alice.kept_blocks]
    assert len(whole) > 30
    for run in whole:
        sent = sum(len(step.message) for step in run.steps if step.name in ("block", "more"))
        assert run.alice == run.bob
        assert 256 <= run.alice.secret_bits == 512 * run.alice.blocks - run.alice.public_bits
        assert 8 * sent >= run.alice.public_bits


def test_simulate_predicts_what_boards_get():
    run, expected = emulate(Job("incremental", 14, keys=1000, seed=0)), simulate("default", 14, mode="incremental")
    assert run.secret_bits / run.blocks == pytest.approx(
        expected.secret_bits_per_block, abs=4 * 15 / math.sqrt(run.blocks)
    )


@pytest.mark.parametrize("rho", [0.001, 0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("blocks", [1, 7, 255])
def test_the_eavesdropper_is_paid_in_full(rho, blocks):
    ledger, samples = Ledger(TABLE, round(1000 * rho)), 64 * blocks
    for _ in range(blocks):
        ledger.credit(1000 - ledger.eve_bits())
    due = -samples / 2 * math.log2(1 - rho**2) + 6.3 * math.sqrt(samples) * rho * math.log2(math.e)
    assert due <= 1000 * blocks - ledger.secret_bits <= 1.04 * due + blocks + 2


@both_languages
def test_hopeless_exchanges_end_on_both_sides_within_the_limit(kind):
    frames = np.random.default_rng(0).normal(0, 8000, (8, 2, 64)).clip(-32768, 32767).astype(np.int16)
    for settings in ONE_SHOT, INCREMENTAL:
        with boards(kind) as clients:
            (run,) = exchanges(clients, changed(settings, max_blocks=3), frames, 1)
        assert (run.failure, run.alice.blocks, run.alice.key, run.bob.key) == (
            errors.cause(errors.EXHAUSTED),
            3,
            b"",
            b"",
        )


@both_languages
@pytest.mark.parametrize("spoil", [lambda x: x // 4, lambda x: x // 2 + 9000, lambda x: np.sign(x) * 30000])
def test_implausible_blocks_publish_nothing(kind, spoil):
    frames = gaussian_frames((2,), 2, 64, 25)
    frames[0] = spoil(frames[0])
    with boards(kind) as clients:
        (run,) = exchanges(clients, ONE_SHOT, frames, 1)
    assert [step.name for step in run.steps] == ["skip", "drop", "block", "enough", "confirm", "confirm"]


@both_languages
@pytest.mark.parametrize("stuck_side", [0, 1])
def test_a_stuck_source_stops_the_exchange_and_the_sides_stay_in_step(kind, stuck_side):
    frames = gaussian_frames((3,), 6, 64, 25)
    frames[0, stuck_side] = 1234
    with boards(kind) as clients:
        stopped, next_one = exchanges(clients, changed(INCREMENTAL, ideal_source=False), frames, 2)
    assert stopped.failure == errors.cause(errors.HEALTH)
    assert next_one.agreed


@both_languages
@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"incremental": True, "passive_only": False}, errors.NEEDS_PSK),
        ({"rung": 0}, errors.RUNG),
        ({"rung": 200}, errors.RUNG),
        ({"key_size": 15}, errors.OPTIONS),
        ({"psk": b"short"}, errors.OPTIONS),
        ({"eve_per_mille": 1000}, errors.OPTIONS),
        ({"use_profile": True}, errors.MISSING),
    ],
)
def test_weak_settings_are_refused(kind, changes, code):
    with boards(kind) as (alice, _), pytest.raises(Refusal) as refusal:
        alice.set_up(False, changed(ONE_SHOT, **changes))
    assert refusal.value.code == code


@both_languages
@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"psk": bytes(16)}, "pre-shared key"), ({"psk": b""}, "settings"), ({"key_size": 32}, "settings")],
)
def test_sides_that_differ_get_no_key(kind, changes, cause):
    with boards(kind) as clients:
        clients[0].set_up(False, changed(ONE_SHOT, psk=PSK))
        clients[1].set_up(True, changed(ONE_SHOT, **{"psk": PSK} | changes))
        with pytest.raises(FadekeyError, match=cause):
            run_exchange(*sides(clients, gaussian_frames((0,), 2, 64, 25)))
        assert not clients[0].result().key and not clients[1].result().key


def meddled_exchange(clients, settings, frames, generator, recorded):
    """Before most messages, delivers one that is replayed, reflected, cut, altered or from another exchange."""
    for is_bob, client in enumerate(clients):
        client.set_up(is_bob, settings)
    ends, history, accepted = sides(clients, frames), [], 0
    ends[1].speak(None)
    step = ends[0].speak(None)
    while step and len(history) < 150:
        history.append(step.message)
        altered = bytearray(step.message)
        altered[generator.integers(len(altered))] ^= 1 << generator.integers(8)
        forgeries = bytes(altered), step.message[: generator.integers(1, len(altered))], step.message + b"\0"
        forgeries += history[generator.integers(len(history))], recorded[min(len(history), len(recorded)) - 1]
        forgery, listener = forgeries[generator.integers(5)], ends[step.sender == "Alice"]
        if forgery != step.message and generator.random() < 0.4:
            with contextlib.suppress(Refusal):
                step = (listener if generator.random() < 0.8 else ends[step.sender != "Alice"]).speak(forgery)
                accepted += 1
                continue
        try:
            step = listener.speak(step.message)
        except Refusal:
            break
    return clients[0].result().key, clients[1].result().key, accepted, history


@pytest.mark.parametrize("psk", [b"", PSK], ids=["open", "psk"])
@pytest.mark.parametrize("mode", [ONE_SHOT, INCREMENTAL], ids=["one-shot", "incremental"])
def test_meddling_gives_the_same_key_or_none(mode, psk):
    settings, outcomes = changed(mode, psk=psk, max_blocks=8), {}
    for kind, runs in ("native", 200), ("python", 20):
        with boards(kind) as clients:
            recorded = [
                step.message for step in exchanges(clients, settings, gaussian_frames((999,), 9, 64, 21), 1)[0].steps
            ]
            frames = (gaussian_frames((seed,), 12, 64, 21) for seed in range(runs))
            outcomes[kind] = [
                meddled_exchange(clients, settings, f, np.random.default_rng(i), recorded) for i, f in enumerate(frames)
            ]
    assert outcomes["python"] == outcomes["native"][:20]
    assert all(ours == theirs or not ours for ours, theirs, _, _ in outcomes["native"])
    assert sum(bool(ours) for ours, *_ in outcomes["native"]) > 50
    if psk:  # only a replayed opening gets through, and it leads nowhere
        assert all(bool(ours) == (not accepted) and accepted <= 1 for ours, _, accepted, _ in outcomes["native"])


@both_languages
@pytest.mark.parametrize("psk", [b"", PSK], ids=["open", "psk"])
@pytest.mark.parametrize("rejections", [0, 5, 9, 100])
def test_a_forger_who_asks_for_bits_gets_no_key_from_alice(kind, psk, rejections):
    with boards(kind) as clients:
        clients[0].set_up(False, changed(INCREMENTAL, psk=psk, max_blocks=4))
        alice = sides(clients, gaussian_frames((4,), 8, 64, 20))[0]
        step, asked = alice.speak(None), 0
        with contextlib.suppress(Refusal):
            while step and step.name != "stop":
                if step.name == "confirm":  # what is left unpublished must cover the key
                    assert clients[0].result().secret_bits >= 128
                asked += 1
                kind_, body = (party.REJECT if asked <= rejections else party.ACCEPT_ENOUGH), bytes(8) * (asked == 1)
                if step.name == "confirm":
                    kind_, body = party.CONFIRM_BOB, step.message[2:18]
                step = alice.speak(bytes([kind_, step.message[1] + 1]) + body + bytes(len(psk)))
        assert not clients[0].result().key
        assert asked == 1 or not psk


def test_a_false_pass_of_the_check_voids_the_secret_and_the_exchange_recovers():
    alice, bob = (side(TABLE, rung=TABLE.rung_at(20), ideal_source=True) for side in (Alice, Bob))
    frames = gaussian_frames((5,), 2, 64, 25)
    ours, theirs, heard = iter(frames[:, 0]), iter(frames[:, 1]), []
    alice.start(), bob.start()
    while alice.action != party.DONE:
        bob.receive(speak(alice, ours))
        if not heard:
            alice._labels[0] ^= 1  # as if Bob had found other labels with the same check
        heard.append(speak(bob, theirs))
        alice.receive(heard[-1])
    assert [message[0] for message in heard] == [
        party.ACCEPT_ENOUGH,
        party.MISMATCH,
        party.ACCEPT_ENOUGH,
        party.CONFIRM_BOB,
    ]
    assert (alice.ledger.blocks, alice.ledger.kept) == (2, 1)
    assert alice.take_key() == bob.take_key()
    with pytest.raises(DeviceError):
        alice.take_key()
    assert not any(alice._labels) and not any(bob._labels) and not any(alice._derived) and not any(bob.decoder.bits)


def test_a_stream_link_carries_the_long_tables_messages():
    table, pipes = load_table("long"), [queue.Queue(), queue.Queue()]
    frames, keys = gaussian_frames((0,), 2, table.length, 25), []

    class Stream:
        def __init__(self, role):
            self.role = role

        def write(self, data):
            return len([pipes[1 - self.role].put(bytes([byte])) for byte in data])

        def read(self, count):
            with contextlib.suppress(queue.Empty):
                return pipes[self.role].get(timeout=0.2 if self.role else 30)

    def run(role):
        side = (Bob if role else Alice)(table, rung=table.rung_at(20), ideal_source=True)
        samples = iter(frames[:, role].ravel().tolist())
        keys.append(session.agree(Blocks(side), lambda: [next(samples)], session.StreamLink(Stream(role)), 300))

    (bob := threading.Thread(target=run, args=[1])).start()
    run(0)
    bob.join()
    assert len(keys) == 2 and keys[0] == keys[1]


@pytest.mark.parametrize("size", [1, 249, 250, 251, 504, 1063])
@pytest.mark.parametrize("byte", [b"\0", b"\7"])
def test_frames_of_any_length_come_back_whole(size, byte):
    reader = FrameReader(party.LONGEST_MESSAGE)
    for content in b"\1" + byte * (size - 1), (b"\1" * 254 + byte * size)[:size]:
        assert [*map(reader.take, seal(content))][-1] == content
