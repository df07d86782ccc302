"""The portable link on the host: its tags, and fuzzing of all that it hears."""

import os
import struct
import subprocess
from pathlib import Path

from support import ROOT, need

from fadekey.codegen.build.c_sources import Config, c_array, core_sources, packaged_sources
from fadekey.codegen.build.compiler import build, load_library
from fadekey.codegen.formats.profile_format import rssi_profile
from fadekey.host.api import load_table

SILENCE, TAGGED, IN_TURN, REPEATED = 1, 2, 4, 8


def test_every_bit_of_a_packet_and_its_key_is_checked():
    core = core_sources(Config(64, 8))
    sources = {
        name: text for name, text in core.items() if name.endswith(".h") or name in ("fk_bytes.c", "fk_sha256.c")
    }
    sources |= packaged_sources("radio", "fk_radio.h", "fk_packet.h", "fk_packet.c")
    declarations = """int fk_packet_parse(void *, const char *, size_t);
        void fk_packet_seal(char *, const void *, const char *);
        int fk_packet_open(void *, const char *, const char *);"""
    ffi, library = load_library(sources, declarations)
    fields, sealed, key = ffi.new("uint64_t[16]"), ffi.new("char[127]"), bytes(range(16))

    def flips(data):
        return [(int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)) for bit in range(8 * len(data))]

    for kind, size in (1, 21), (2, 29), (3, 22), (4, 126):
        raw = bytes([kind]) + bytes(range(size - 1))
        assert library.fk_packet_parse(fields, raw, size) == 0
        library.fk_packet_seal(sealed, fields, key)
        packet = ffi.buffer(sealed)[: 1 + size]
        assert packet[1:-8] == raw[:-8] and library.fk_packet_open(fields, packet, key) == 0
        assert all(library.fk_packet_open(fields, wrong + bytes(256), key) for wrong in flips(packet))
        assert all(library.fk_packet_open(fields, packet, wrong) for wrong in flips(key))


def heard(control, body):
    return bytes([control, len(body) + 8]) + body + bytes(8)


def test_a_node_under_the_sanitizers():
    need("clang")
    table, profile = load_table("default"), rssi_profile()
    sources = core_sources(Config(64, 8)) | packaged_sources("radio")
    del sources["fk_recorder.c"]
    constants = c_array("const unsigned char table_bytes", table.data) + c_array(
        "const unsigned char profile_bytes", profile
    )
    constants += f"const unsigned short table_size = {len(table.data)}, profile_size = {len(profile)};\n"
    sources |= {"constants.c": constants.encode(), "fuzz.c": (ROOT / "tests/core/c/fuzz_radio.c").read_bytes()}
    flags = ["-O1", "-g", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]
    fuzzer = build(["clang", *flags], sources, ".fuzzer")
    Path("corpus").mkdir()
    for peer, kind in (1, 3), (2000, 4):  # the node's own identity is 1000, so it is Bob and then Alice
        call, answer = (struct.pack("<BI", type, peer) + bytes(8 * type) for type in (1, 2))
        for name, meeting in ("called", heard(TAGGED, call)), ("calling", heard(SILENCE, b"") + heard(TAGGED, answer)):
            probes = heard(TAGGED | IN_TURN | REPEATED, bytes([kind, 1]) + bytes(12)) * 3
            message = heard(TAGGED | IN_TURN, bytes([kind, 5 | 8 * (kind == 4)]) + bytes(12) + b"\1\x08\1" + bytes(16))
            Path("corpus", f"{name}{kind}").write_bytes(b"\0" + meeting + probes + message + probes)
            endless = b"".join(heard(TAGGED | IN_TURN, bytes([kind, odd]) + bytes(116)) for odd in (0, 2, 0))
            Path("corpus", f"{name}{kind}endless").write_bytes(b"\0" + meeting + endless + probes * 2)
    runs = 1000 * int(os.environ.get("FADEKEY_FUZZ_SCALE", "1"))
    done = subprocess.run(
        [fuzzer, "corpus", f"-runs={runs}", "-seed=1", "-max_len=600"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
