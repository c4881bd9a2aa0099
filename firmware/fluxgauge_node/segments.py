"""The journal's format on flash.

A segment is a file of at most one flash block. Its first line is JSON with what all of its records
share, then a CRC-32 of that JSON in eight hexadecimal digits. Entries of fixed size follow, each
with its own CRC-32. The format's version is the digit in the file name's ending.
"""

import json
import struct
from binascii import crc32

from fluxgauge_protocol import fields, records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

ENDING = ".j1"
MAX_BYTES = 4096
_COUNTERS = ("seq", "t", "flags", "rev", "n")
_LAYOUT = "<IqIHH8f"  # the counters, then the role's records.VALUES
_CHECKED_BYTES = struct.calcsize(_LAYOUT)
ENTRY_BYTES = _CHECKED_BYTES + 4


def _checksum(data: bytes) -> bytes:
    return struct.pack("<I", crc32(data))


def header(shared: "Message") -> bytes:
    text = fields.dumps(shared)
    return text + ("%08x\n" % crc32(text)).encode()


def pack(role: str, record: "Message") -> bytes:
    data = struct.pack(_LAYOUT, *[record[name] for name in _COUNTERS + records.VALUES[role]])
    return data + _checksum(data)


def unpack(shared: "Message", entry: bytes) -> "Message":
    record = dict(shared)
    names = _COUNTERS + records.VALUES[shared["role"]]
    for name, value in zip(names, struct.unpack_from(_LAYOUT, entry)):
        record[name] = value
    return record


def seq_of(entry: bytes) -> int:
    seq: int = struct.unpack_from("<I", entry)[0]
    return seq


def parse(content: bytes) -> "tuple[Message, list[bytes], int]":
    """What a segment's records share, its sound entries, and how many entries are damaged."""
    start = content.find(b"\n") + 1
    offsets = range(start, len(content), ENTRY_BYTES)
    text = content[: max(0, start - 9)]
    if not text or content[start - 9 : start - 1] != ("%08x" % crc32(text)).encode():
        return {}, [], len(offsets)
    entries = [content[at : at + ENTRY_BYTES] for at in offsets]
    sound = [e for e in entries if e[_CHECKED_BYTES:] == _checksum(e[:_CHECKED_BYTES])]
    return json.loads(text), sound, len(entries) - len(sound)
