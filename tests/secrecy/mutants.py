"""`make mutants`: breaks one promise at a time, in a copy of the source, and fails if the tests pass any break.

Each mutant names the tests that must catch it. Words on the command line pick mutants by name.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PACKAGES = "device", "tables", "codegen", "host"


class Mutant(NamedTuple):
    name: str
    path: str
    old: str  # stands exactly once in that file
    new: str
    tests: str  # a file in tests/secrecy, then words for pytest's -k


EXCHANGE, LEDGER, CHAIN = (f"codegen/core/fk_{name}.c" for name in ("exchange", "ledger", "chain"))
SERVER, PARTY, PROFILES = "codegen/board/fk_serve_exchange.c", "device/party.py", "host/captures/profiles/"

# fmt: off
MUTANTS = [Mutant(*fields) for fields in [
    ("C compares two bytes of a confirmation", EXCHANGE,
     "fk_equal(tag, body, FK_TAG_SIZE)", "fk_equal(tag, body, 2)", "promises both_confirmations"),
    ("C leaves out the last byte of a message's tag", EXCHANGE,
     "fk_equal(tag, message + size, FK_TAG_SIZE)", "fk_equal(tag, message + size, 15)", "promises every_message"),
    ("C compares half of a chain's proof", CHAIN,
     "fk_equal(expected, proof, FK_PROOF_SIZE)", "fk_equal(expected, proof, 4)", "chain every_byte"),
    ("C compares half of an update's tag", "codegen/board/fk_serve_files.c",
     "fk_equal(expected, tag, FK_TAG_SIZE)", "fk_equal(expected, tag, 8)", "fail_closed updates_tag"),
    ("Python compares 15 bytes of any tag", "device/hashing.py",
     "in zip(a, b):", "in zip(a[:15], b):", "promises every_byte"),
    ("C tags do not cover the one before", "codegen/core/fk_secrets.c",
     "fk_sha256_update(&hash, party->last_tag, FK_TAG_SIZE);", "", "promises another_exchange"),
    ("a C board has a fixed dither seed", SERVER,
     "fk_port_random(server->port, seed, sizeof seed);", "fk_wipe(seed, sizeof seed);", "promises draws"),
    ("a C board has a fixed nonce", SERVER,
     "fk_port_random(server->port, nonce, sizeof nonce);", "fk_wipe(nonce, sizeof nonce);", "promises draws"),
    ("Python has a fixed dither seed", "device/frontend.py", "os.urandom(16)", "bytes(16)", "promises draws"),
    ("Python has a fixed nonce", PARTY, "os.urandom(NONCE_SIZE)", "bytes(NONCE_SIZE)", "promises draws"),
    ("C does not dither", "codegen/core/fk_frontend.c",
     "if (step) value += dither(f, step);", "if (step) (void)dither(f, step);", "promises draws"),
    ("C keeps the samples", EXCHANGE,
     "fk_wipe(samples, party->table.length * sizeof *samples);", "", "promises wiped"),
    ("C keeps the labels", "codegen/core/fk_secrets.c",
     "fk_wipe((uint8_t *)party + from, to - from);", "(void)from, (void)to;", "promises outlasts"),
    ("Python keeps the labels", PARTY, "wipe(self._labels)", "pass", "promises outlasts"),
    ("C keeps a forgotten chain", CHAIN,
     "fk_wipe(&party->memory.link, sizeof party->memory.link);", "party->memory.link.bound = 0;", "chain wiped"),
    ("Python keeps an old chain secret", "device/chain.py", "wipe(self.secret)", "pass", "chain wiped"),
    ("C leaves the chain out of the key", "codegen/core/fk_secrets.c",
     "if (party->linked) fk_sha256_update(", "if (0) fk_sha256_update(", "chain another_history"),
    ("Python leaves the chain out of the key", PARTY,
     "self._extract.update(self._chain.link.secret)", "pass", "chain another_history"),
    ("a C Alice on a chain takes a version 1 answer", EXCHANGE,
     "!(message[TYPE_AT] & LINKED) && fk_is_bound(party)", "0", "chain without_its_proof"),
    ("a C Bob on a chain takes a version 1 hello", EXCHANGE,
     "fk_is_bound(party) && !offers_chain(hello)", "0", "chain speaks_version_1"),
    ("C carries a whole key", CHAIN, "0, key_bits / 2)", "0, key_bits)", "chain surplus"),
    ("C releases a key at half its length", LEDGER, ">= 8u * party", ">= 4u * party", "promises both_ledgers"),
    ("Alice in Python takes Bob's word that there is enough", "device/alice.py",
     " and self._covered()", "", "promises both_ledgers"),
    ("C does not pay for the check", LEDGER,
     "(fk_check_bits(&party->table, cold) +", "(0 +", "exchange all_that_was_public"),
    ("C does not pay the eavesdropper's mean", LEDGER, "bits - eve_mean(party)", "bits", "fail_closed her_share"),
    ("C does not pay for her luck", LEDGER, "party->earned - eve_tail(party)", "party->earned", "fail_closed share"),
    ("C does not pay for the settings", LEDGER,
     "fk_max(party->paid_bits, party->estimate.paid_bits)", "party->paid_bits", "fail_closed by_themselves"),
    ("Python ignores the ceiling", PARTY, "min(bits, self._estimate.ceiling or bits)", "bits", "fail_closed reach"),
    ("C takes a ceiling of 0 for none", "codegen/core/fk_terms.c",
     "#define DEFAULT_CEILING 64", "#define DEFAULT_CEILING 999", "fail_closed unknown_origin"),
    ("C takes samples without their terms", EXCHANGE,
     "if (fk_lacks_notes(samples, held))", "if (0)", "fail_closed without_their_held"),
    ("C does not debit what the host saw", "codegen/core/fk_monitor.c",
     "+ terms->unseen_bits", "", "fail_closed by_themselves"),
    ("C does not debit linear predictors", "codegen/core/fk_monitor.c",
     "gains.linear +", "0 +", "attacker resonance"),
    ("C does not debit the stale share", LEDGER, "party->estimate.stale * left", "0 * left", "attacker rayleigh"),
    ("C does not follow the channel down", "codegen/core/fk_monitor.c",
     "terms->pace > FK_LINEAR_SOURCE", "0", "attacker follows"),
    ("C ignores the context", "codegen/core/fk_centring.c",
     "if (slot->context == context)", "if (1)", "referee still-hopping"),
    ("Python ignores the context", "device/blocks.py", "push(readings, context, time_us)", "push(readings)",
     "contexts serial_line and python and not micro"),
    ("the host does not look for lines", PROFILES + "lines.py",
     "for share in _all_shares(pair, moving):", "for share in [0.0]:", "referee rays"),
    ("the host does not look for lines in short captures", PROFILES + "sparsity.py",
     "if best > min(rival + _QUICK_ERROR, 0):", "if True:", "referee glimpse"),
    ("the host does not look for a spiky spectrum", PROFILES + "combs.py",
     "if len(series) < _LEAST_BINS + _ORDER:", "if True:", "referee 64 and rays"),
    ("the host does not look for the gains behind a power", PROFILES + "lines.py",
     "_foretold(*sizes) > _DOMINANT", "False", "referee briefly"),
    ("the host does not look for laps", PROFILES + "repeats.py",
     "[*_laps(series),", "[", "referee laps"),
    ("the host does not look for lines that drift", PROFILES + "lines.py",
     " + _passing_bits(pair, moving))", ")", "referee drift or switched"),
    ("the host does not look past pauses", PROFILES + "pauses.py",
     "pauses.moving if (pauses :=", "None if (pauses :=", "referee stops"),
    ("the host ignores the probes' times", PROFILES + "spectrum.py",
     "if not (kept.any() and", "if not (False and", "attacker unevenly"),
    ("leaving pauses out is not paid for", PROFILES + "seams.py",
     "pair.paid_bits + pauses.bits", "pair.paid_bits", "pauses paid"),
    ("a profile does not pay for pauses", PROFILES + "fitting.py",
     "unseen += bits_if_left_in(table, alice, find_pauses(pair))", "pass", "attacker stops"),
    ("a replay over the air is not paid for", "host/air/replayed.py",
     "debited(series.paid_bits, unseen)", "debited(series.paid_bits, 0)", "attacker replay"),
    ("the still control is not debited", "host/captures/reports/report.py",
     "prepared.debited(0, still_bits or 0)", "prepared", "contexts hidden_schedule"),
    ("the alignment is not paid for", PROFILES + "preparing.py",
     "prepared, prepared.pair.paid_bits)", "prepared, 0)", "contexts alignment"),
    ("a production board forgets at each set-up", SERVER,
     "fk_wipe(&server->party, offsetof(fk_party, memory));", "fk_wipe(&server->party, sizeof server->party);",
     "fail_closed forget"),
    ("a production board takes an ideal source", SERVER, " || flags & IDEAL_SOURCE) return", ") return",
     "fail_closed weaken"),
    ("a production board's host sets the eavesdropper", SERVER,
     "fk_max(options.eve_correlation, fk_builtin_eve_correlation)", "options.eve_correlation", "fail_closed weaken"),
    ("a production board's host shortens the key", SERVER,
     "fk_max(options.key_size, FK_LEAST_KEY_SIZE)", "options.key_size", "fail_closed shorten"),
    ("a production board's host turns the chain off", SERVER,
     "flags = CHAINED | (", "flags = (flags & CHAINED) | (", "fail_closed weaken"),
    ("a production board drops the context", SERVER,
     "fk_port_context(&context, &time_us);", "", "fail_closed still_room"),
    ("a production board tells its balance", SERVER,
     "delivered ? 8u * server->party.options.key_size : 0", "delivered ? report->secret_bits + 1 : 0",
     "fail_closed weaken"),
]]
# fmt: on


def run_tests(mutant: Mutant, broken: bool) -> int:
    """pytest's status: 0 if all passed, and 1 if a test failed."""
    with tempfile.TemporaryDirectory() as folder:
        for package in PACKAGES:
            shutil.copytree(
                ROOT / package, Path(folder, "fadekey", package), ignore=shutil.ignore_patterns("__pycache__")
            )
        if broken:
            path = Path(folder, "fadekey", mutant.path)
            path.write_text(path.read_text().replace(mutant.old, mutant.new))
        name, words = mutant.tests.split(" ", 1)
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-xq",
            "-p",
            "no:cacheprovider",
            f"tests/secrecy/test_{name}.py",
            "-m",
            "not slow",
            "-k",
            words,
        ]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | {"PYTHONPATH": folder}, capture_output=True, text=True
        )
    # A mutant that does not compile fails every test without any of them having caught it.
    return 2 if "compil" in done.stdout and "error:" in done.stdout else done.returncode


def verdict(mutant: Mutant) -> str:
    if (ROOT / mutant.path).read_text().count(mutant.old) != 1:
        return "STALE: its text is not in the file exactly once"
    return {0: "SURVIVED", 1: "caught"}.get(run_tests(mutant, broken=True), "BROKEN: the tests did not run")


def main() -> int:
    chosen = [mutant for mutant in MUTANTS if all(word in mutant.name for word in sys.argv[1:])]
    if failing := [mutant.tests for mutant in {m.tests: m for m in chosen}.values() if run_tests(mutant, broken=False)]:
        print("These fail with nothing broken:", *failing, sep="\n  ")
        return 1
    faults = 0
    with ThreadPoolExecutor(2) as pool:
        for mutant, found in zip(chosen, pool.map(verdict, chosen), strict=True):
            print(f"{mutant.name:58} {found}", flush=True)
            faults += found != "caught"
    print(f"{len(chosen) - faults} of {len(chosen)} caught")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
