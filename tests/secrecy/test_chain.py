"""Chained keys: each is as strong as the best so far, and sides that fall out of step recover or say why."""

import contextlib
import hashlib
import hmac
from array import array
from pathlib import Path

import numpy as np
import pytest
from parties import TABLE, both_languages, ideal_blocks, keys_of, make, make_pair, memory_of, talk
from support import PSK, fadekey_json, refused

from fadekey.device import encoder, errors, party
from fadekey.device.errors import DeviceError
from fadekey.host.coding.sampling import gaussian_frames

NONCES = b"aaaaaaaa", b"bbbbbbbb"


def agreed(sides, seed, **settings):
    talk(sides, ideal_blocks(seed), **settings)
    ours, theirs = keys_of(sides)
    assert ours and ours == theirs
    return ours


def losing(kind):
    return lambda number, message, listener: None if message[0] == kind else message


def next_secret(messages, seed, chain=bytes(32)):
    """The key schedule of docs/exchange.md, for an exchange of one block. Returns the key too."""
    block, enough = (message[:-16] for message in messages[:2])
    labels, hello = bytearray(64), block[2:19] + enough[2:10]
    encoder.label_block(labels, TABLE, array("h", gaussian_frames((seed,), 64, 64, 25)[0, 0]))
    assert enough[10:] == hashlib.sha256(b"\1" + chain + hello).digest()[:8]
    prk, blocks = hmac.digest(PSK, block[:2] + block[19:] + labels + enough[:2] + chain, "sha256"), [b""]
    for counter in 1, 2, 3:
        blocks.append(hmac.digest(prk, blocks[-1] + hello[3:] + bytes([counter]), "sha256"))
    return blocks[3], blocks[2][:16]


@both_languages
def test_each_key_takes_in_the_secret_that_the_last_one_left_and_that_secret_is_wiped(language):
    sides, chain = make_pair(language, chained=True), bytes(32)
    for seed in range(3):
        old, (chain, key) = chain, next_secret(talk(sides, ideal_blocks(seed)), seed, chain)
        assert keys_of(sides) == [key, key] and [side.ledger.links for side in sides] == [seed + 1] * 2
        for memory in map(memory_of, sides):
            assert chain in memory and key not in memory and (not seed or old not in memory)
    sides[0].forget_chain()
    assert chain not in memory_of(sides[0])


@both_languages
def test_the_same_samples_give_another_key_after_another_history(language):
    keys = []
    for first in 1, 2:
        sides = make_pair(language, chained=True)
        agreed(sides, first, nonces=NONCES)
        keys.append(agreed(sides, 0, nonces=NONCES))
    assert keys[0] != keys[1]


@both_languages
def test_a_secret_from_elsewhere_enters_the_key_and_must_match(language):
    keys = set()
    for secret in bytes(32), bytes(31) + b"\1":
        sides = make_pair(language, chained=True)
        for side in sides:
            side.add_secret(secret)
        keys.add(agreed(sides, 0, nonces=NONCES))
    assert len(keys) == 2
    sides[0].add_secret(bytes(16))
    talk(sides, ideal_blocks(1))
    assert [side.action for side in sides] == [errors.CHAIN] * 2


@both_languages
def test_a_secret_is_refused_where_it_would_not_count(language):
    for side, secret in (make(language, 0), bytes(32)), (make(language, 0, chained=True), bytes(15)):
        with pytest.raises(DeviceError) as refusal:
            side.add_secret(secret)
        assert refusal.value.code == errors.OPTIONS


@both_languages
@pytest.mark.parametrize("keys_before", [0, 2])
def test_the_chain_survives_lost_confirmations(language, keys_before):
    sides = make_pair(language, chained=True)
    for seed in range(keys_before):
        agreed(sides, seed)
    for kind in party.CONFIRM_BOB, party.CONFIRM_BOB, party.CONFIRM_ALICE, party.CONFIRM_BOB:
        talk(sides, ideal_blocks(kind), losing(kind))
        assert keys_of(sides)[0] is None
    for side in sides:
        side.add_secret(bytes(16))
    agreed(sides, 3)
    assert [side.ledger.links for side in sides] == [keys_before + 4] * 2


@both_languages
@pytest.mark.parametrize("reset", [0, 1])
def test_after_a_reset_both_sides_say_why_and_can_start_anew(language, reset):
    sides = make_pair(language, chained=True)
    agreed(sides, 0)
    sides[reset] = make(language, reset, chained=True)
    for seed in 1, 2:
        talk(sides, ideal_blocks(seed))
        assert [side.action for side in sides] == [errors.CHAIN] * 2
    for side in sides:
        side.forget_chain()
    agreed(sides, 3)
    assert sides[0].ledger.links == 1


@both_languages
@pytest.mark.parametrize("old", [0, 1])
def test_a_new_side_pairs_with_one_that_speaks_version_1_until_it_has_a_chain(language, old):
    sides = [make(language, role, chained=role != old) for role in (0, 1)]
    for seed in 0, 1:
        assert talk(sides, ideal_blocks(seed))[0][2] == 1
        assert len(set(keys_of(sides))) == 1 and not sides[1 - old].ledger.links
    sides[1 - old].add_secret(bytes(16))
    with pytest.raises(DeviceError) as refusal:
        talk(sides, ideal_blocks(2))
    assert refusal.value.code == (errors.SETTINGS if old else errors.CHAIN)


@both_languages
@pytest.mark.parametrize("psk", [b"", PSK], ids=["open", "psk"])
@pytest.mark.parametrize("keys_before", [0, 1])
def test_nobody_in_between_can_take_two_new_sides_down_to_version_1(language, psk, keys_before):
    def without_offer(number, message, listener):
        return message[:2] + b"\1" + message[3:15] + bytes(4) + message[19:] if number == 0 else message

    def without_proof(number, message, listener):
        return bytes([message[0] & 127]) + message[1:10] + message[18:] if number == 1 else message

    for meddle in without_offer, without_proof:
        sides = make_pair(language, chained=True, psk=psk)
        for seed in range(keys_before):
            agreed(sides, seed)
        with contextlib.suppress(DeviceError):
            talk(sides, ideal_blocks(5), meddle)
        assert keys_of(sides) == [None, None]
        agreed(sides, 6)
        assert sides[1].ledger.links == keys_before + 1


@both_languages
def test_alice_on_a_chain_takes_no_answer_without_its_proof(language):
    """Someone with no part in the chain, who has samples as good as Bob's, poses as a version 1 Bob."""
    alice, bob = make_pair(language, chained=True, psk=b"")
    agreed([alice, bob], 0)
    with pytest.raises(DeviceError) as refusal:
        talk(
            [alice, make(language, 1, psk=b"")],
            ideal_blocks(1),
            lambda number, m, _: m if number else m[:2] + b"\1" + m[3:],
        )
    assert refusal.value.code == errors.CHAIN


@both_languages
@pytest.mark.parametrize("at", range(8))
def test_every_byte_of_the_proof_counts(language, at):
    sides = make_pair(language, chained=True, psk=b"")
    agreed(sides, 0)
    talk(
        sides,
        ideal_blocks(1),
        lambda number, m, _: m[: 10 + at] + bytes([m[10 + at] ^ (number == 1)]) + m[11 + at :] if number == 1 else m,
    )
    assert [side.action for side in sides] == [errors.CHAIN] * 2


@both_languages
def test_the_surplus_is_carried_once_and_only_up_to_half_a_key(language):
    sides, blocks, earned = make_pair(language, chained=True, rung=TABLE.rung_at(18)), ideal_blocks(0, 200), []
    for _ in range(30):
        talk(sides, blocks)
        assert all(keys_of(sides))
        ledger = sides[0].ledger
        earned.append(ledger.secret_bits)
        assert ledger.carried_bits <= 64 <= ledger.secret_bits and sum(earned) >= 128 * len(earned)
    assert min(earned) < 128 < max(earned)


def test_the_languages_chain_alike():
    transcripts = []
    for languages in ("c", "c"), ("c", "python"), ("python", "c"):
        sides = [make(language, role, chained=True, incremental=True) for role, language in enumerate(languages)]
        generator, transcript = np.random.default_rng(0), []
        for seed in range(12):
            lost = generator.choice([0, 0, party.CONFIRM_ALICE, party.CONFIRM_BOB])
            transcript += [talk(sides, ideal_blocks(seed, snr_db=14), losing(lost), NONCES), keys_of(sides)]
        transcripts.append(transcript)
    assert transcripts[0] == transcripts[1] == transcripts[2]


@pytest.mark.parametrize("board", ["native", "python", "nrf51"])
def test_the_commands_chain_and_take_a_secret(board):
    Path("x25519").write_text(bytes(range(32)).hex())
    assert fadekey_json("emulate", "--board", board, "--keys", 2, "--seed", 0)["chained"] == 0
    assert fadekey_json("emulate", "--board", board, "--keys", 3, "--chain", "--seed", 0)["chained"] == 3
    paired = fadekey_json("pair", f"emu://{board}", "emu://native", "--keys", 2, "--secret-file", "x25519")
    assert paired["chained"] == paired["agreed"] == 2
    assert "chain" in refused("emulate", "--no-chain", "--secret-file", "x25519")
