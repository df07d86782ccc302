"""FIPS 180-4, RFC 4231 and RFC 5869 vectors, for the C and the Python."""

import hashlib
import hmac

import pytest

from fadekey.codegen.build.c_sources import Config, core_sources
from fadekey.codegen.build.compiler import load_library
from fadekey.device import hashing

DECLARATIONS = """
void fk_sha256_init(void *); void fk_sha256_update(void *, const char *, size_t); void fk_sha256_final(void *, void *);
void fk_hmac_key_init(void *, void *, const char *, size_t); void fk_hmac_init(void *, void *);
void fk_hmac_final(void *, void *, void *);
void fk_hkdf_expand(void *, unsigned, void *, const char *, const char *, size_t);
"""


class InC:
    def __init__(self):
        self.ffi, self.lib = load_library(core_sources(Config()), DECLARATIONS)
        self.hash, self.key, self.out = (self.ffi.new("uint32_t[64]") for _ in range(3))

    def sha256(self, *parts):
        self.lib.fk_sha256_init(self.hash)
        for part in parts:
            self.lib.fk_sha256_update(self.hash, part, len(part))
        self.lib.fk_sha256_final(self.out, self.hash)
        return self.ffi.buffer(self.out, 32)[:]

    def hmac(self, key, data):
        self.lib.fk_hmac_key_init(self.key, self.hash, key, len(key))
        self.lib.fk_hmac_init(self.hash, self.key)
        self.lib.fk_sha256_update(self.hash, data, len(data))
        self.lib.fk_hmac_final(self.out, self.hash, self.key)
        return self.ffi.buffer(self.out, 32)[:]

    def hkdf_expand(self, prk, info, blocks):
        self.lib.fk_hkdf_expand(self.out, blocks, self.hash, prk, info, len(info))
        return self.ffi.buffer(self.out, 32 * blocks)[:]


@pytest.fixture(params=["c", "python"])
def library(request):
    return InC() if request.param == "c" else hashing


def test_sha256():
    c = InC()
    assert c.sha256(b"abc").hex() == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    assert c.sha256(*[b"a" * 1000] * 1000).hex() == "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0"
    for size in range(200):
        data = bytes(range(size))
        assert c.sha256(data[: size // 3], data[size // 3 :]) == hashlib.sha256(data).digest()


def test_hmac(library):
    assert (
        library.hmac(b"\x0b" * 20, b"Hi There").hex()
        == "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"
    )
    tag = library.hmac(b"Jefe", b"what do ya want for nothing?")
    assert tag.hex() == "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
    for size in range(65):
        assert library.hmac(bytes(range(size)), b"x" * size) == hmac.digest(bytes(range(size)), b"x" * size, "sha256")


@pytest.mark.parametrize(
    ("salt", "info", "expected"),
    [
        (
            bytes(range(13)),
            bytes(range(0xF0, 0xFA)),
            "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf34007208d5b887185865",
        ),
        (b"", b"", "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8"),
    ],
)
def test_hkdf(library, salt, info, expected):
    assert library.hkdf_expand(library.hmac(salt, b"\x0b" * 22), info, 2)[:42].hex() == expected
