"""The messages of an update: an offer, and then the pieces of an image and of new settings."""

import hashlib
from binascii import b2a_base64, hexlify

from . import VERSION, fields
from .signing import hmac_sha256

PIECE_BYTES = 512  # small, since a heap that has run for weeks has few large blocks
MOST_BYTES = 1 << 18
MOST_SETTINGS_BYTES = 8192


def masked(key: bytes, nonce: str, data: bytes) -> bytes:
    """Encrypts, and decrypts: HMAC-SHA-256 in counter mode, which every board can do."""
    own, result = hmac_sha256(key, b"mask"), bytearray(data)
    for start in range(0, len(data), 32):
        stream = hmac_sha256(own, ("%s/%d" % (nonce, start // 32)).encode())
        for at in range(min(32, len(data) - start)):
            result[start + at] ^= stream[at]
    return bytes(result)


def offer_body(number: int, board: str, nonce: str, image: bytes, sealed: bytes) -> bytes:
    """`sealed` are the settings, masked. With no `image`, the node keeps the one that it runs."""
    offer = {"v": VERSION, "update": number, "board": board, "nonce": nonce}
    offer["image_bytes"], offer["settings_bytes"] = len(image), len(sealed)
    offer["sha256"] = hexlify(hashlib.sha256(image + sealed).digest()).decode()
    return fields.dumps(offer)


def piece_body(number: int, content: bytes, at: int) -> bytes:
    data = b2a_base64(content[at : at + PIECE_BYTES]).decode().strip()
    return fields.dumps({"v": VERSION, "update": number, "at": at, "data": data})
