"""Chains each key to the one before, and to secrets from elsewhere, as in fk_chain.c.

Bob moves on to the next secret when he confirms a key, and Alice when she hears that. If his message is lost she
holds both secrets, and his first message of the next exchange shows her which one he has.
"""

from hashlib import sha256

from .hashing import equal, wipe
from .ledger import Ledger

PROOF_SIZE = 8
SECRET_SIZE = 32
_PROOF, _MIX = b"\x01", b"\x02"


class Link:
    """One key's legacy to the next."""

    def __init__(self) -> None:
        self.secret = bytearray(SECRET_SIZE)
        self.clear()

    def clear(self) -> None:
        wipe(self.secret)
        self.bound = False  # there is a secret, so only version 2 messages will do
        self.carried_bits = self.paid_bits = self.keys = 0

    def hash(self, purpose: bytes, data: "bytes | bytearray") -> bytes:
        digest = sha256(purpose)
        digest.update(self.secret)
        digest.update(data)
        return digest.digest()

    def proof(self, hello: bytearray) -> bytes:
        """The hello has both nonces, so a proof is of no use in another exchange."""
        return self.hash(_PROOF, hello)[:PROOF_SIZE]


class Chain:
    def __init__(self) -> None:
        self.link = Link()
        self.next = Link()  # waits for the other side's confirmation

    def bound(self) -> bool:
        return self.link.bound or self.next.bound

    def choose(self, hello: bytearray, proof: bytes) -> bool:
        """Takes the link that Bob has proved, if there is one."""
        if self.next.bound and equal(self.next.proof(hello), proof):
            self.advance()
        elif not equal(self.link.proof(hello), proof):
            return False
        self.next.clear()
        return True

    def prepare(self, secret: memoryview, ledger: Ledger, key_bits: int) -> None:
        """At most half a key is carried, so that every key has at least as much again that is new."""
        self.next.bound = True
        self.next.carried_bits = max(min(ledger.secret_bits + ledger.carried_bits - key_bits, key_bits // 2), 0)
        self.next.paid_bits = max(ledger.due, self.link.paid_bits)
        self.next.keys = min(self.link.keys + 1, 0xFFFF)
        self.next.secret[:] = secret

    def advance(self) -> None:
        self.link, self.next = self.next, self.link
        self.next.clear()

    def add_secret(self, secret: bytes) -> None:
        self.link.bound = True
        for link in self.link, self.next:
            if link.bound:
                link.secret[:] = link.hash(_MIX, secret)
