"""The journal's format on flash.

A segment is a file of at most one flash block. Its first line is JSON with what all of its records
share, then a CRC-32 of that JSON in eight hexadecimal digits. Entries of fixed size follow, each
with its own CRC-32. The format's version is the digit in the file name's ending. Version 1
has no water_rate, and is brought up to date as it is read.
"""

import json
import struct
from binascii import crc32

from fluxgauge_protocol import fields, records
from fluxgauge_protocol.quantities import NAN, missing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

VERSION = 2
MAX_BYTES = 4096
# seq, t less the segment's t, flags, n, the first eight of the role's records.VALUES, and
# water_rate
_LAYOUT = "<IiIH8fh"
_RATE_STEPS = 100000  # in 1 K/s, as on the wire. As a float, a day's records would not fit.
_NO_RATE = -32768
ENTRY_BYTES = struct.calcsize(_LAYOUT) + 4
ENTRY_BYTES_BY_VERSION = {1: ENTRY_BYTES - 2, VERSION: ENTRY_BYTES}
_SHARED = ("role", "node", "boot", "period_ms", "rev", "model", "serial", "sensitivity")
_LONGEST_MS = 1 << 29


def _checksum(data: bytes) -> bytes:
    return struct.pack("<I", crc32(data))


def shared_by(record: "Message") -> "Message":
    return {name: record[name] for name in _SHARED + ("t",) if name in record}


def belongs(shared: "Message", record: "Message") -> bool:
    for name in _SHARED:
        if shared.get(name) != record.get(name):
            return False
    return bool(abs(record["t"] - shared["t"]) < _LONGEST_MS)


def header(shared: "Message") -> bytes:
    text = fields.dumps(shared)
    return text + ("%08x\n" % crc32(text)).encode()


def pack(shared: "Message", record: "Message") -> bytes:
    values = [record[name] for name in records.VALUES[shared["role"]][:8]]
    rate = record.get("water_rate", NAN)
    values.append(_NO_RATE if missing(rate) else round(rate * _RATE_STEPS))
    counters = (record["seq"], record["t"] - shared["t"], record["flags"], record["n"])
    data = struct.pack(_LAYOUT, *(list(counters) + values))
    return data + _checksum(data)


def unpack(shared: "Message", entry: bytes) -> "Message":
    record = dict(shared)
    names = ("seq", "t", "flags", "n") + records.VALUES[shared["role"]]
    for name, value in zip(names, struct.unpack_from(_LAYOUT, entry)):
        record[name] = value
    record["t"] += shared["t"]
    if "water_rate" in record:
        steps = record["water_rate"]
        record["water_rate"] = NAN if steps == _NO_RATE else steps / _RATE_STEPS
    return record


def seq_of(entry: bytes) -> int:
    seq: int = struct.unpack_from("<I", entry)[0]
    return seq


def parse_header(line: bytes) -> "Message":
    """What a segment's records share. Empty if the line is damaged."""
    text = line[:-9]
    sound = text and line[-9:] == ("%08x\n" % crc32(text)).encode()
    return dict(json.loads(text)) if sound else {}


def sound_entries(content: bytes, version: int) -> list[bytes]:
    """Of all that follows the header, each in the present version's layout."""
    size, entries = ENTRY_BYTES_BY_VERSION[version], []
    for at in range(0, len(content) - size + 1, size):
        data = content[at : at + size - 4]
        if content[at + size - 4 : at + size] == _checksum(data):
            if version < VERSION:
                data += struct.pack("<h", _NO_RATE)
            entries.append(data + _checksum(data))
    return entries
