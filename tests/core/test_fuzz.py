"""Short seeded fuzzing of every parser. FADEKEY_FUZZ_SCALE multiplies the number of inputs."""

import contextlib
import itertools
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Quirky, connect, exchanges, need, random_table

from fadekey.codegen.build.c_sources import Config, packaged_sources, server_sources
from fadekey.codegen.build.compiler import build
from fadekey.codegen.formats.errors import InputError
from fadekey.codegen.formats.profile_format import Fields, Profile, bent_curve, pack_profile, rssi_profile
from fadekey.codegen.formats.table_format import Table, load_table, seal
from fadekey.device import frames, requests
from fadekey.host.api import FadekeyError, Job, flash, inspect, linktest, load_psk, pair, read_results
from fadekey.host.boards.kinds import make_board
from fadekey.host.coding.sampling import gaussian_frames
from fadekey.host.link import protocol_emu
from fadekey.host.link.channel import Refusal
from fadekey.host.link.client import Settings

SCALE = int(os.environ.get("FADEKEY_FUZZ_SCALE", "1"))
TINY = random_table(np.random.default_rng(5), 4, 3, 4)[0]
PROFILE = pack_profile(
    kind=1, basis=[[9, -9, 1], [4, 4, -8]], taps=[[200, -30], [0, 0]], step=9, shift=3, burst_shift=2
)
PROFILE_2 = Fields(2, [[9, -9, 1], [4, 4, -8]], [900, 3], average=2, domain=2, contexts=3, curve=bent_curve(0.3)).pack()


@st.composite
def mutations(draw, original, pieces=(b"",)):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, min(len(data), 24)) | st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([1, 1, 1, 0, 5, 400]))] = draw(
            st.binary(min_size=1, max_size=1) | st.sampled_from(pieces)
        )
    return bytes(data)


def recorded_requests():
    """Whole sessions as the host sends them, so that the fuzzer starts deep in the protocol."""
    clients, logs = [connect(make_board("native")) for _ in range(2)], [[], []]
    for client, log in zip(clients, logs, strict=True):

        def request(command, payload=b"", patience=1, log=log, send=client.channel.request):
            log.append(bytes([len(payload), command]) + payload)
            return send(command, payload)

        client.channel.request = request
        client.greet(), client.write_file(PROFILE), client.self_test(9, 1)
    exchanges(clients, Settings(False, 25, ideal_source=True), gaussian_frames((0,), 2, 64, 25), 1)
    exchanges(clients, Settings(True, use_profile=True), gaussian_frames((0,), 3, 64, 25), 1)
    for client in clients:
        client.write_file(rssi_profile())
    tagged = np.zeros((200, 2, 5), np.int16)
    tagged[:, :, 4] = np.random.default_rng(0).normal(-60, 5, (200, 1))
    exchanges(clients, Settings(True, use_profile=True, tagged=True, chained=True, secret=bytes(16)), tagged, 1)
    return [b"".join(log) for log in logs]


def test_the_c_parsers_under_the_sanitizers():
    need("clang")
    sources = server_sources(Config(128, 8), load_table("default").data) | packaged_sources("ports", "fk_host.c")
    sources["fuzz.c"] = (ROOT / "tests/core/c/fuzz.c").read_bytes()
    fuzzer = build(
        ["clang", "-O1", "-g", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"], sources, ".fuzzer"
    )
    seeds = [bytes([8 * flags]) + table.data for flags in range(4) for table in (TINY, load_table("small"))]
    seeds += [
        *(b"\1" + profile for profile in (PROFILE, PROFILE_2, rssi_profile())),
        b"\4" + frames.seal(b"\x40\1\0abcd"),
        *(bytes([2 + 8 * flags]) + bytes(12) for flags in range(0, 32, 3)),
    ]
    Path("corpus").mkdir()
    for index, seed in enumerate(seeds + [b"\3" + session for session in recorded_requests()]):
        Path("corpus", str(index)).write_bytes(seed)
    runs = 6000 * SCALE
    done = subprocess.run(
        [fuzzer, "corpus", "-seed=1", f"-runs={runs}", "-timeout=20", "-detect_leaks=0"], capture_output=True, text=True
    )
    assert done.returncode == 0 and f"Done {runs} runs" in done.stderr, done.stderr[-3000:]


@pytest.fixture(scope="module")
def twins():
    with connect(make_board("native", seed=0)) as in_c, connect(make_board("python", seed=0)) as in_python:
        yield in_c, in_python


def answer(client, command, payload):
    try:
        return client.channel.request(command, payload)
    except Refusal as refusal:
        return refusal.code


@settings(max_examples=400 * SCALE)
@given(mutations(TINY.data[:-4]) | mutations(PROFILE[:-4]) | mutations(PROFILE_2[:-4]))
def test_absurd_files_with_valid_checksums_are_judged_alike(twins, body):
    data, verdicts = seal(body), []
    for client in twins:
        answer(client, requests.BEGIN, bytes([body[2:4] == b"PF"]) + len(data).to_bytes(2, "little") + bytes(2))
        for at in range(0, len(data), 116):
            answer(client, requests.WRITE, at.to_bytes(2, "little") + data[at : at + 116])
        verdicts.append((answer(client, requests.COMMIT, b""), answer(client, requests.SELF_TEST, bytes(3))))
    assert verdicts[0] == verdicts[1]
    with contextlib.suppress(InputError):
        Profile(data) if body[2:4] == b"PF" else inspect(Table(data))
        assert verdicts[0][0] == b""


@settings(max_examples=300 * SCALE)
@given(
    st.lists(
        st.tuples(st.integers(requests.ECHO, requests.RESULT), st.binary(max_size=9) | st.binary(max_size=120)),
        max_size=12,
    ),
    st.booleans(),
)
def test_any_requests_get_the_same_answers_in_c_and_python(twins, script, as_bob):
    for client in twins:
        client.write_file(load_table("small").data)
        client.greet()
        client.set_up(as_bob, Settings(True))
    for command, payload in script:
        assert answer(twins[0], command, payload) == answer(twins[1], command, payload)


@given(st.binary(min_size=1, max_size=249), st.binary(max_size=600))
def test_a_frame_is_found_after_any_noise(content, noise):
    reader = frames.FrameReader()
    assert [reader.take(byte) for byte in noise + frames.seal(content)][-1] == content


HOSTILE = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"nan",
    b"1e308",
    b"-",
    b"99999999999999999999",
    b"CSI_DATA,",
    b"[",
    b"]",
    b"\0",
    b"\xff\xfe",
]


@settings(max_examples=200 * SCALE)
@given(mutations(b"".join((ROOT / "tests/version1/sweep.csv").read_bytes().splitlines(keepends=True)[:3]), HOSTILE))
def test_sweep_files_give_rows_or_a_cause(data):
    Path("sweep.csv").write_bytes(data)
    with contextlib.suppress(InputError):
        assert all(row.point.cost > 0 for row in read_results("sweep.csv"))


@settings(max_examples=200 * SCALE)
@given(mutations(bytes(range(100, 132)).hex().encode(), HOSTILE) | st.binary(max_size=80))
def test_key_files_give_a_key_or_a_cause(data):
    Path("key").write_bytes(data)
    with contextlib.suppress(InputError):
        assert 16 <= len(load_psk("key")) <= 64


@settings(max_examples=150 * SCALE)
@given(st.sampled_from(["flash", "linktest", "pair"]), st.integers(0, 25), st.data())
def test_a_boards_absurd_answers_give_a_result_or_a_cause(command, turn, data):
    turns = itertools.count()

    def says(frame):
        if not frame or next(turns) != turn:
            return frame
        content = [*map(frames.FrameReader().take, frame)][-1]
        return frames.seal(content[:3] + data.draw(mutations(content[3:])))

    port = protocol_emu.Serial("board", 115200, board=Quirky(says=says))
    try:
        if command == "pair":
            result = pair("emu://native?seed=0", port, Job(seed=0, max_blocks=3))
            assert result.agreed + result.failed + result.mismatched == 1
            assert [len(key) for key in result.keys] == [16] * result.agreed
            succeeded = result.agreed
        else:
            succeeded = flash(port, "small").verified if command == "flash" else linktest(port).passed
    except FadekeyError as error:
        succeeded = False
        assert len(str(error).splitlines()) == 1
    assert succeeded or next(turns) > turn  # only a spoiled answer may make it fail
