"""A signed message that the node runs, in two files so that a power cut always leaves one whole.

Each file holds a message as the host signed it, so the signature is also the checksum.
"""

from fluxgauge_protocol import fields, signing

from .net.link import Link
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from fluxgauge_protocol.commands import Revision


class Slots:
    """`kind` is the last part of the topic, and `reader` the class that checks its messages."""

    def __init__(self, settings: Settings, link: Link, kind: str, reader: "type[Revision]") -> None:
        self._settings = settings
        self._link = link
        self._topic = settings.topic(kind)
        self._files = (kind + ".a", kind + ".b")
        self._reader = reader
        self._refusal: dict[str, str] | None = None
        self.running: Any = None
        self._last_rev = 0
        self._spare = 0
        for slot in (0, 1):
            try:
                saved = self._read(slot)
                saved.check_newer(self._last_rev)
                # Another gauge's calibration is not run, but no older revision is taken after it.
                self._last_rev, self._spare, self.running = saved.rev, 1 - slot, None
                saved.check_node(settings.role, settings.serial, settings.sensitivity)
                self.running = saved
            except (OSError, fields.MessageError):
                pass
        link.subscribe(self._topic, self.offer, self._too_large)

    def _read(self, slot: int) -> "Revision":
        with open(self._files[slot], "rb") as file:
            payload = file.read(fields.MAX_BYTES)
        return self._reader(self._settings.key, self._topic, self._renewed(payload))

    def _renewed(self, payload: bytes) -> bytes:
        """Signed with the present key, if it was with one that the node had before."""
        for key in self._settings.keys[1:]:
            try:
                body = signing.verify(key, self._topic, payload)
            except fields.MessageError:
                continue
            return signing.sign(self._settings.key, self._topic, body)
        return payload

    def offer(self, payload: bytes) -> None:
        """Runs the message in `payload` from now on, or has the status say why not."""
        settings, link, digest = self._settings, self._link, signing.digest(payload)
        running = self.running and self.running.digest
        if not payload or running in (digest, signing.digest(self._renewed(payload))):
            return  # the broker cleared the retained message, or sent it again
        try:
            offered = self._reader(settings.key, self._topic, payload)
            offered.check_node(settings.role, settings.serial, settings.sensitivity)
            offered.check_newer(self._last_rev)
            self._save(payload)
        except fields.MessageError as error:
            self._refuse(digest, error.reason, error.detail)
            return
        self.running, self._last_rev, self._spare = offered, offered.rev, 1 - self._spare
        if link.refused is self._refusal:
            link.refused = None
        link.taken += 1
        link.announce()

    def _too_large(self) -> None:
        self._refuse("unread", fields.TOO_LARGE, "the limit is %d bytes" % fields.MAX_BYTES)

    def _refuse(self, digest: str, reason: str, detail: str) -> None:
        self._link.refused = self._refusal = {"digest": digest, "reason": reason, "detail": detail}
        self._link.announce()

    def _save(self, payload: bytes) -> None:
        try:
            with open(self._files[self._spare], "wb") as file:
                file.write(payload)
            saved = self._read(self._spare).digest == signing.digest(payload)
        except (OSError, fields.MessageError):
            saved = False
        if not saved:
            raise fields.MessageError(fields.NOT_SAVED, "the node could not write it to flash")
