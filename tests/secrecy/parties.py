"""The C library behind the interface of the device package, so that one test holds both to a promise."""

import functools
import os
from array import array

import pytest
from support import PSK

from fadekey.codegen.build.c_sources import Config, core_sources
from fadekey.codegen.build.compiler import load_library
from fadekey.codegen.formats.table_format import load_table
from fadekey.device import party
from fadekey.device.alice import Alice
from fadekey.device.bob import Bob
from fadekey.device.errors import DeviceError
from fadekey.host.coding.sampling import gaussian_frames

TABLE = load_table("default")
both_languages = pytest.mark.parametrize("language", ["c", "python"])

_DECLARATIONS = """
typedef struct {
    uint8_t psk_size, role, mode, rung, passive_only, ideal_source, key_size, max_blocks;
    uint16_t eve_correlation, paid_bits, ceiling;
    const void *psk;
    uint8_t chained;
} fk_options;
typedef struct { uint32_t public_bits, secret_bits; uint16_t blocks, kept, links, carried_bits; } fk_report;
size_t party_size(void);
int fk_table_open(void *, const char *, size_t);
int fk_init(void *, void *, fk_options *);
void fk_start(void *, const char *);
int fk_next(void *);
int fk_feed(void *, void *, void *);
int fk_send(void *, void *);
int fk_receive(void *, const char *, size_t);
int fk_take_key(void *, void *);
void fk_get_report(fk_report *, void *);
int fk_add_secret(void *, const char *, size_t);
void fk_forget_chain(void *);
"""


@functools.cache
def _library():
    sizes = b'#include "fadekey.h"\nsize_t party_size(void);\nsize_t party_size(void) { return sizeof(fk_party); }\n'
    return load_library(core_sources(Config(64, 8)) | {"sizes.c": sizes}, _DECLARATIONS)


def _checked(result):
    if result < 0:
        raise DeviceError(result)
    return result


class CParty:
    def __init__(self, role, incremental=False, psk=b"", **options):
        self.role, (self._ffi, self._lib) = role, _library()
        self._party, self._table = (
            self._ffi.new("uint64_t[]", self._lib.party_size() // 8 + 1),
            self._ffi.new("uint64_t[8]"),
        )
        _checked(self._lib.fk_table_open(self._table, TABLE.data, len(TABLE.data)))
        options |= {"role": role, "mode": incremental, "psk": self._ffi.from_buffer(psk), "psk_size": len(psk)}
        _checked(self._lib.fk_init(self._party, self._table, self._ffi.new("fk_options *", options)))

    @property
    def action(self):
        return self._lib.fk_next(self._party)

    @property
    def ledger(self):
        self._lib.fk_get_report(report := self._ffi.new("fk_report *"), self._party)
        return report

    def start(self, nonce=b""):
        self._lib.fk_start(self._party, nonce or os.urandom(8))

    def feed(self, samples, held=None):
        notes = self._ffi.NULL if held is None else self._ffi.from_buffer(held)
        _checked(self._lib.fk_feed(self._party, self._ffi.from_buffer(samples), notes))

    def _written(self, function):
        size = _checked(function(room := self._ffi.new("char[256]"), self._party))
        return self._ffi.buffer(room, size)[:]

    def send(self):
        return self._written(self._lib.fk_send)

    def take_key(self):
        return self._written(self._lib.fk_take_key)

    def receive(self, message):
        _checked(self._lib.fk_receive(self._party, message, len(message)))

    def add_secret(self, secret):
        _checked(self._lib.fk_add_secret(self._party, secret, len(secret)))

    def forget_chain(self):
        self._lib.fk_forget_chain(self._party)


def make(language, role, paid_bits=0, ceiling=0, **options):
    """One-shot on the ideal source at 20 dB, under a pre-shared key, unless the options say otherwise."""
    options = {"rung": TABLE.rung_at(20), "ideal_source": True, "psk": PSK} | options
    if language == "c":
        return CParty(role, paid_bits=paid_bits, ceiling=ceiling, **options)
    side = (Bob if role else Alice)(TABLE, **options)
    side.ledger.paid_bits, side.ledger.ceiling = paid_bits, ceiling
    return side


def make_pair(language, **options):
    return [make(language, role, **options) for role in (0, 1)]


def memory_of(side):
    """Every byte that a party keeps."""
    if isinstance(side, CParty):
        return side._ffi.buffer(side._party)[:]
    found, waiting = [], [side]
    while waiting:
        for value in vars(waiting.pop()).values():
            if isinstance(value, bytes | bytearray | memoryview | array):
                found.append(bytes(value))
            elif type(value).__module__.startswith("fadekey.device") and value is not TABLE:
                waiting.append(value)
    return b"|".join(found)


def ideal_blocks(seed, count=64, snr_db=25):
    """For each side, an iterator over blocks and their `held`."""
    frames = gaussian_frames((seed,), count, 64, snr_db)
    return [((block, None) for block in frames[:, side]) for side in (0, 1)]


def talk(sides, blocks, meddle=lambda number, message, listener: message, nonces=(b"", b"")):
    """Runs one exchange, and returns its messages. `meddle` may change a message, or lose it by giving None."""
    for side, nonce in zip(sides, nonces, strict=True):
        side.start(nonce)
    messages = []
    while (speaker := sides[turn := len(messages) % 2]).action in (party.FEED, party.SEND):
        if speaker.action == party.FEED:
            samples, held = next(blocks[turn])
            speaker.feed(array("h", samples), None if held is None else array("h", held))
        messages.append(speaker.send())
        if (heard := meddle(len(messages) - 1, messages[-1], sides[1 - turn])) is None:
            break
        sides[1 - turn].receive(heard)
    return messages


def keys_of(sides):
    return [side.take_key() if side.action == party.DONE else None for side in sides]
