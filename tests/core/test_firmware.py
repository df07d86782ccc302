"""The firmware images: faults, timing, secrets, budgets, toolchains and production builds."""

import subprocess
import sys
from array import array
from pathlib import Path

import numpy as np
import pytest
from support import PSK, ROOT, connect, exchanges, fadekey_json, need, refused

from fadekey.codegen.build.c_sources import Config, core_sources
from fadekey.codegen.build.firmware import RAM_START, Firmware
from fadekey.codegen.formats.files import write_folder
from fadekey.device import encoder, errors, requests
from fadekey.device.decoder import Decoder
from fadekey.host.api import (
    FadekeyError,
    InputError,
    Job,
    build_firmware,
    emulate,
    linktest,
    load_psk,
    load_table,
    pair,
)
from fadekey.host.boards import cortex_m
from fadekey.host.boards.cortex_m import CortexMBoard
from fadekey.host.boards.kinds import make_board
from fadekey.host.coding.sampling import gaussian_frames
from fadekey.host.link import protocol_emu
from fadekey.host.link.channel import Refusal
from fadekey.host.link.client import Settings
from fadekey.host.studies import bench

DEFAULT, SMALL = load_table("default"), load_table("small")
ONE_SHOT = Settings(False, DEFAULT.rung_at(20), ideal_source=True)


def port(board):
    return protocol_emu.Serial("board", 115200, board=board)


def patched(firmware, function, code):
    copy = Firmware(firmware.board, firmware.elf)
    at = firmware.symbols[function][0] & ~1
    copy.binary = firmware.binary[:at] + code + firmware.binary[at + len(code) :]
    return copy


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (b"\xfe\xe7", "runaway loop"),  # b .
        (b"\x01\x20\x00\x68", "exception"),  # an unaligned load
        (b"\x00\x20\x00\x60", "write"),  # a store to the code
        (b"\xb0\xfb\xf0\xf0", "invalid instruction"),  # udiv, which only an M4 has
    ],
)
def test_faults_name_the_function(code, cause, monkeypatch):
    monkeypatch.setattr(cortex_m, "RUNAWAY_CYCLES", 3_000_000)
    client = connect(CortexMBoard(patched(build_firmware("nrf51"), "fk_encode", code)))
    with pytest.raises(FadekeyError, match=f"fk_encode: .*{cause}"):
        client.self_test(0, 0)


def test_alice_takes_the_same_instructions_for_any_samples():
    link = {"fk_frame_open", "fk_frame_seal"}  # these follow the zeros in public bytes
    boards, counts = [make_board("nrf51"), make_board("native")], []
    clients = [connect(board) for board in boards]
    for seed in range(6):
        before = boards[0].cost().by_function.copy()
        assert exchanges(clients, Settings(**vars(ONE_SHOT) | {"psk": PSK}), gaussian_frames((seed,), 1, 64, 25), 1)[
            0
        ].agreed
        counts.append(
            {name: count for name, count in (boards[0].cost().by_function - before).items() if name not in link}
        )
    assert all(count == counts[0] for count in counts)


@pytest.mark.parametrize("side", [0, 1])
def test_no_secret_stays_in_ram(side):
    frames, labels = gaussian_frames((0,), 1, 64, 25), bytearray(64)
    encoder.label_block(labels, DEFAULT, array("h", frames[0, 0]))
    boards = [make_board("nrf51"), make_board("nrf51")]
    clients = [connect(board) for board in boards]
    key = exchanges(clients, ONE_SHOT, frames, 1)[0].alice.key
    clients[side].status()  # the last answer is kept for a retry until the next request
    ram = boards[side].memory(RAM_START, 16384)
    for secret in key, bytes(labels), frames[0, side].tobytes():
        for order in secret, np.frombuffer(secret, ">u4").astype("<u4").tobytes():
            assert not any(order[at : at + 8] in ram for at in range(0, len(order) - 7, 4))


def test_the_budget_on_a_cortex_m0():
    need("arm-none-eabi-gcc")
    figures = {figure.name: figure.value for figure in bench.bench_board("nrf51", 1000)}
    assert figures["Bob, mean"] <= 250_000
    assert figures["Bob, worst of 1000"] <= 800_000
    assert figures["Alice, mean"] <= 110_000
    assert figures["library RAM, stack included"] <= 4096
    assert figures["Alice-only library code"] < 0.65 * figures["library code"]
    assert figures["library code"] <= 12 * 1024
    assert figures["library code with conditioning"] <= 18 * 1024
    assert figures["image flash"] <= 26 * 1024
    assert figures["image RAM, stack reserve included"] <= 10 * 1024


def test_the_budget_from_readings_to_a_key():
    need("arm-none-eabi-gcc")
    figures = {figure.name: figure.value for figure in bench.bench(["measured"])}
    assert figures["Bob, a block"] <= 1_200_000
    assert figures["Alice, a block"] <= 450_000
    assert 20_000 < figures["of which the front end"] <= 70_000
    assert figures["messages, a block"] <= 8 and figures["secret bits, a block"] > 120


def test_bob_skips_the_rough_decode_after_a_rejected_block(monkeypatch):
    def agree(bob, hopeless):
        frames = np.concatenate([gaussian_frames((0,), 1, 64, 5)] * hopeless + [gaussian_frames((1,), 1, 64, 25)])
        assert exchanges([connect(make_board("native")), connect(bob)], ONE_SHOT, frames, 1)[0].agreed
        return bob

    once, thrice = (agree(make_board("nrf51"), hopeless).cost().by_function for hopeless in (1, 3))
    assert thrice["fk_demap_roughly"] == once["fk_demap_roughly"] > 0
    passes, decode = [], Decoder.decode
    monkeypatch.setattr(Decoder, "decode", lambda *given: (passes.append(given[-1]), decode(*given)))
    agree(make_board("python"), 2)
    assert passes == [True, False, False, False]


def test_small_needs_about_two_kilobytes():
    stack = emulate(Job(seed=0, keys=20), board="nrf51", table="small").stack_bytes
    assert bench.library_size("cortex-m0", Config(SMALL.length, SMALL.list, True, False))[1] + stack <= 2200


@pytest.mark.parametrize("board", ["nrf51", pytest.param("nrf52", marks=pytest.mark.thorough)])
def test_zig_builds_working_firmware(board):
    assert linktest(port(CortexMBoard(build_firmware(board, toolchain="zig")))).passed


def test_an_image_with_room_for_odd_sizes_decodes():
    assert linktest(port(CortexMBoard(build_firmware("nrf51", max_length=101, max_list=9)))).passed


def test_an_alice_only_image_pairs_as_alice():
    firmware = build_firmware("nrf51", alice_only=True)
    assert "fk_decode" not in firmware.symbols
    assert linktest(port(CortexMBoard(firmware))).passed
    assert pair(port(CortexMBoard(firmware)), "emu://native", Job(seed=0)).agreed == 1
    with pytest.raises(InputError, match="Alice-only"):
        pair("emu://native", port(CortexMBoard(firmware)))


def test_the_core_compiles_for_rv32():
    units = [str(path) for path in write_folder("core", core_sources(Config(64, 8))) if path.suffix == ".c"]
    command = [sys.executable, "-m", "ziglang", "cc", "-target", "riscv32-freestanding-none", "-Os", "-Wall", "-Werror"]
    subprocess.run([*command, "-Wl,-e,fk_feed", *units, "-o", "core.elf"], check=True)
    assert Path("core.elf").read_bytes()[18] == 243  # EM_RISCV


def test_hex_and_bin_are_the_same_image():
    need("arm-none-eabi-objcopy")
    sizes = [fadekey_json("firmware", "--board", "nrf52", "-o", f"image.{suffix}") for suffix in ("elf", "hex", "bin")]
    for name in "image.elf", "image.hex":
        subprocess.run(
            ["arm-none-eabi-objcopy", *["-I", "ihex"] * name.endswith("hex"), "-O", "binary", name, "converted"],
            check=True,
        )
        assert Path("converted").read_bytes() == Path("image.bin").read_bytes()
    assert sizes[0]["flash_bytes"] == Path("image.bin").stat().st_size


@pytest.fixture(scope="module")
def production():
    return build_firmware("nrf51", production=True, psk=PSK, application=[ROOT / "tests/core/c/application.c"])


def test_production_boards_measure_for_themselves_and_keep_the_key(production):
    boards = [CortexMBoard(production, seed=seed) for seed in (1, 2)]
    result = pair(*map(port, boards))
    assert (result.agreed, result.keys, result.test_keys, result.ledger) == (1, [], False, "measured")
    assert result.secret_bits == 128  # the true balance would tell on the samples
    delivered = [board.memory(*production.symbols["application_key"]) for board in boards]
    assert delivered[0] == delivered[1] != bytes(16)


def test_production_takes_no_samples_and_files_only_under_its_key(production):
    with connect(CortexMBoard(build_firmware("nrf51"), "state")) as client:
        client.write_file(SMALL.data)
    board = CortexMBoard(production, "state")
    with connect(board) as client:
        assert client.read_table().data == DEFAULT.data  # not what a test image left
        attempts = (
            lambda: client.load(bytes(2)),
            lambda: client.set_up(False, ONE_SHOT),
            lambda: client.set_up(False, Settings(True, psk=PSK)),
            lambda: client.write_file(SMALL.data, bytes(range(1, 17))),
        )
        for attempt in attempts:
            with pytest.raises(Refusal) as refusal:
                attempt()
            assert refusal.value.code == errors.LOCKED
        assert board.flash_operations == 0
        sent, request = [], client.channel.request
        client.channel.request = lambda *arguments: sent.append(arguments) or request(*arguments)
        client.write_file(SMALL.data, PSK)
        with pytest.raises(Refusal):
            request(*sent[0])  # a replayed BEGIN
        client.channel.request = lambda command, *rest: request(
            command, *([bytes(16)] if command == requests.COMMIT else rest)
        )
        with pytest.raises(Refusal):
            client.write_file(DEFAULT.data, PSK)
        assert client.read_table().data == SMALL.data


def test_production_makes_a_key_if_none_is_given_and_keeps_it():
    keys = []
    for _ in range(2):
        made = fadekey_json("firmware", "--board", "nrf51", "--production", "-o", "image.bin")
        keys.append(load_psk("image.key"))
        assert "image.key" in made["notes"][0] and keys[0] in Path("image.bin").read_bytes()
    assert keys[0] == keys[1] and Path("image.key").stat().st_mode & 0o077 == 0
    assert "production" in refused("firmware", "--board", "nrf51", "--psk-file", "image.key", "-o", "test.bin")
