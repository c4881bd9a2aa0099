"""The running calibration, kept in two files so that a power cut always leaves one whole.

Each file holds a message as the host signed it, so the signature is also the checksum.
"""

from fluxgauge_protocol import fields, signing, topics
from fluxgauge_protocol.commands import SignedCalibration

from .settings import Settings

_FILES = ("calibration.a", "calibration.b")


class Slots:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._topic = settings.topic(topics.CALIBRATION)
        self.running: SignedCalibration | None = None
        self.refused: dict[str, str] | None = None
        self._last_rev = 0
        self._spare = 0
        for slot in (0, 1):
            try:
                saved = self._read(slot)
                saved.check_newer(self._last_rev)
                # Another gauge's calibration is not run, but no older revision is taken after it.
                self._last_rev, self._spare, self.running = saved.rev, 1 - slot, None
                saved.check_gauge(settings.serial, settings.sensitivity)
                self.running = saved
            except (OSError, fields.MessageError):
                pass

    def _read(self, slot: int) -> SignedCalibration:
        with open(_FILES[slot], "rb") as file:
            return SignedCalibration(self._settings.key, self._topic, file.read(fields.MAX_BYTES))

    def offer(self, payload: bytes) -> None:
        """Runs the calibration in `payload` from now on, or notes in `refused` why not."""
        digest = signing.digest(payload)
        if not payload or (self.running and self.running.digest == digest):
            return  # the broker cleared the retained message, or sent it again
        try:
            offered = SignedCalibration(self._settings.key, self._topic, payload)
            offered.check_gauge(self._settings.serial, self._settings.sensitivity)
            offered.check_newer(self._last_rev)
            self._save(payload)
        except fields.MessageError as error:
            self.refuse(digest, error)
            return
        self.running, self.refused = offered, None
        self._last_rev, self._spare = offered.rev, 1 - self._spare

    def refuse(self, digest: str, error: fields.MessageError) -> None:
        self.refused = {"digest": digest, "reason": error.reason, "detail": error.detail}

    def _save(self, payload: bytes) -> None:
        try:
            with open(_FILES[self._spare], "wb") as file:
                file.write(payload)
            saved = self._read(self._spare).digest == signing.digest(payload)
        except (OSError, fields.MessageError):
            saved = False
        if not saved:
            raise fields.MessageError(fields.NOT_SAVED, "the node could not write it to flash")
