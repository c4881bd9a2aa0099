"""Writes Campbell's binary tables, as the LoggerNet manual lays them out."""

import struct

STAMP = 43077
NEW_YEAR_2024 = (34 * 365 + 8) * 86_400  # seconds since 1990
FRAME_BYTES = 12 + 8 * 4 + 4


def _lines(*rows):
    return "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows).encode()


def _environment(format_name):
    return [format_name, "Roof", "CR1000X", "1", "CR1000X.Std.08", "CPU:hfs.cr1x", "2", "Flux"]


def tob1(types, records):
    """`records` are each one's bytes after its time. They are a second apart."""
    names = [f"x{at}" for at in range(len(types))]
    blank = [""] * (2 + len(types))
    header = _lines(
        _environment("TOB1"),
        ["SECONDS", "NANOSECONDS", *names],
        blank,
        blank,
        ["ULONG", "ULONG", *types],
    )
    return header + b"".join(
        struct.pack("<II", NEW_YEAR_2024 + at, 250_000_000) + record
        for at, record in enumerate(records)
    )


def frame(first, count=8, late=0, stamp=STAMP, minor=False):
    """Record n holds n / 2, and is logged 10·n + `late` seconds into the year."""
    head = struct.pack("<III", NEW_YEAR_2024 + 10 * first + late, 5000, first)
    body = struct.pack(f">{count}f", *((first + at) / 2 for at in range(count)))
    return head + body + struct.pack("<HH", 0x8000 | 16 + len(body) if minor else 0, stamp)


def filled(minor_frames):
    """A frame of minor frames, the last of which is the empty rest."""
    rest = FRAME_BYTES - len(minor_frames)
    return minor_frames + b"\xaa" * (rest - 4) + struct.pack("<HH", 0xC000 | rest, STAMP)


def tob3(frames):
    table = ["Flux", "10 SEC", FRAME_BYTES, 1000, STAMP, "Sec100Usec", 0, 0, 0]
    header = _lines(_environment("TOB3"), table, ["HFS"], ["mV"], ["Avg"], ["IEEE4B"])
    return header[:-2].ljust(510) + b"\r\n" + b"".join(frames)
