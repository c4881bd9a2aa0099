"""NOR flash for real LittleFS. It counts its wear, and its power can be cut at any write."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BLOCK_BYTES = 4096
_COUNT, _SIZE, _ERASE = 4, 5, 6
_ERASED = b"\xff" * BLOCK_BYTES
_INPUT_OUTPUT_ERROR = -5


class Flash:
    """`memory` is a seekable binary file.

    `writes_left` counts down to a write that is torn. After that one, nothing more is written.
    """

    def __init__(self, memory: "Any", blocks: int) -> None:
        self._memory = memory
        self.erases = [0] * blocks
        self.writes = 0
        self.writes_left: int | None = None

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self._memory.seek(block * BLOCK_BYTES + offset)
        self._memory.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> int:
        self._memory.seek(block * BLOCK_BYTES + offset)
        if self.writes_left is not None:
            self.writes_left -= 1
            if self.writes_left == -1:
                self._memory.write(data[: len(data) // 2])
            if self.writes_left < 0:
                return _INPUT_OUTPUT_ERROR
        self._memory.write(data)
        self.writes += 1
        return 0

    def ioctl(self, operation: int, block: int) -> int:
        if operation == _ERASE:
            self.erases[block] += 1
            return self.writeblocks(block, _ERASED)
        return {_COUNT: len(self.erases), _SIZE: BLOCK_BYTES}.get(operation, 0)
