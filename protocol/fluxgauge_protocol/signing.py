"""Signatures on what the host sends to a node.

The signature covers the bytes as sent. Floats that are parsed and printed again differ between
interpreters, so nothing is put in a canonical form.
"""

import hashlib
from binascii import hexlify

from .fields import FORGED, MALFORMED, MessageError

KEY_BYTES = 32
_BLOCK_BYTES = 64
_OPENING = b'{"sig":"'
_MIDDLE = b'","msg":'
_SIGNATURE_END = len(_OPENING) + 64
_BODY_START = _SIGNATURE_END + len(_MIDDLE)


def hmac_sha256(key: bytes, *parts: bytes) -> bytes:
    """RFC 2104, of the parts joined. MicroPython has no hmac module."""
    if len(key) > _BLOCK_BYTES:
        key = hashlib.sha256(key).digest()
    key += bytes(_BLOCK_BYTES - len(key))
    inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in key))
    for part in parts:
        inner.update(part)
    outer: bytes = hashlib.sha256(bytes(byte ^ 0x5C for byte in key) + inner.digest()).digest()
    return outer


def _signature(key: bytes, topic: str, body: bytes) -> bytes:
    return hexlify(hmac_sha256(key, topic.encode(), b"\n", body))


def sign(key: bytes, topic: str, body: bytes) -> bytes:
    """The payload that carries the JSON object `body`, signed for this topic alone."""
    return _OPENING + _signature(key, topic, body) + _MIDDLE + body + b"}"


def unverified_body(payload: bytes) -> bytes:
    if not (
        payload.startswith(_OPENING)
        and payload[_SIGNATURE_END:_BODY_START] == _MIDDLE
        and payload.endswith(b"}")
    ):
        raise MessageError(MALFORMED, "not a signed message")
    return payload[_BODY_START:-1]


def verify(key: bytes, topic: str, payload: bytes) -> bytes:
    """The body of a payload that was signed with `key` for `topic`."""
    body = unverified_body(payload)
    difference = 0  # every byte is compared, so the time taken tells nothing
    for given, due in zip(payload[len(_OPENING) : _SIGNATURE_END], _signature(key, topic, body)):
        difference |= given ^ due
    if difference:
        raise MessageError(FORGED, "the signature was not made with this node's key")
    return body


def digest(payload: bytes) -> str:
    """A short name for a payload, by which a node says which one it runs or refused."""
    return hexlify(hashlib.sha256(payload).digest()[:8]).decode()


def key_id(key: bytes) -> str:
    """A name for a key that gives nothing of it away."""
    return hexlify(hmac_sha256(key, b"id")[:4]).decode()
