"""Runs Frama-C's Eva on the programs in tests/core/c/prove, and collects its alarms."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from support import ROOT

from fadekey.codegen.build.bundles import c_library
from fadekey.codegen.build.c_sources import packaged_sources
from fadekey.codegen.formats.files import write_folder
from fadekey.codegen.formats.table_format import Rung, Scheme, Table, pack_table

_OPTIONS = (
    "-machdep x86_32 -no-unicode -permissive -eva -eva-no-results -eva-no-show-progress "
    "-eva-msg-key=-initial-state,-final-states"
)


@dataclass(frozen=True)
class Proof:
    program: str
    unrolled: int = 0  # turns of the library's own loops that Eva follows one by one, before it generalises
    defines: str = ""
    on_trust: str = ""  # functions that it knows only by their contracts


_HASHES = "fk_crc32,fk_sha256_update,fk_sha256_final"
_AFTER_A_MESSAGE = "fk_lower_rung,fk_track_success,fk_derive,fk_hmac_final"
_TABLE_LOOPS = "fk_check_envelope,edges_rise,rungs_match_ranks"
_PROFILE_LOOPS = "fk_check_envelope,transform_is_valid"
_ANY_TABLE = "-DFK_MAX_LENGTH=1024 -DFK_MAX_LIST=64"
PROOFS = {
    **{f"tables of {2**n}": Proof("tables", 0, f"-DSTAGES={n} {_ANY_TABLE}", _TABLE_LOOPS) for n in range(3, 11)},
    **{f"profiles of version {n}": Proof("profiles", 0, f"-DVERSION={n}", _PROFILE_LOOPS) for n in (1, 2)},
    **{f"message {n}": Proof("messages", 300, f"-DTURN={n}", f"{_HASHES},{_AFTER_A_MESSAGE}") for n in range(3)},
    "tables": Proof("tables", 0, _ANY_TABLE, _HASHES),
    "profiles": Proof("profiles", 40, "", _HASHES),
    "frames": Proof("frames", 0, "", _HASHES),
    "packets": Proof("packets", 0, "", _HASHES),
    "byte loops": Proof("helpers", 300, "", "compress"),
    "compression": Proof("helpers", 300, "-DCOMPRESS"),
}


def small_table():
    """Two levels of 64 samples, and three rungs."""
    ranks = bytes([255, 2, 0, 1] * 16 + [0, 0, 1, 0] * 16)
    return Table(pack_table(Scheme(64, 2, 2), ranks, [Rung(bits, 20, 20) for bits in (64, 96, 112)]))


def sources():
    return c_library(small_table()) | packaged_sources("board") | packaged_sources("radio")


def analyse(name, files, until_alarm=False):
    """Returns each alarm, as the file that it is in and its claim, and whether any input was accepted."""
    write_folder("proof", files)
    proof = PROOFS[name]
    options = [f"-cpp-extra-args=-U__GNUC__ -Iproof {proof.defines}", f"-eva-min-loop-unroll={proof.unrolled}"]
    if proof.program == "messages":  # keeps an opened table apart from a refused one, and a rung from none
        options += ["-eva-split-return-function=fk_table_open:0"]
        hello = ",fk_receive:4" if name == "message 0" else ""  # and a good hello from a bad one
        options += [f"-eva-slevel-function=fk_table_open:20,main:2,alice_hears:10,fk_lower_rung:4{hello}"]
    options += ["-eva-use-spec", proof.on_trust] if proof.on_trust else []
    command = ["frama-c", *_OPTIONS.split(), *options, ROOT / f"tests/core/c/prove/{proof.program}.c"]
    log = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as eva:
        for line in eva.stdout:
            log += line
            if until_alarm and line.startswith("[eva:alarm]"):
                eva.kill()
    Path("eva.log").write_text(log)
    alarms = re.findall(r"^\[eva:alarm\] (\S+?):(\d+): Warning:(.*\n(?: .*\n)*)", log, re.MULTILINE)
    assert eva.returncode == 0 or (until_alarm and alarms), log[-3000:]
    found = {(f"{Path(file).name}:{line}", " ".join(text.split())) for file, line, text in alarms}
    return sorted(found), "Frama_C_show_each_accepted:" in log
