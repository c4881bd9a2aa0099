"""What a node knows of updates. The code that receives one is loaded only when it comes."""

import json

import fluxgauge_boot
from fluxgauge_protocol import fields, topics

from ..net.link import Link
from ..settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from fluxgauge_protocol.fields import Message


class Updates:
    def __init__(self, settings: Settings, link: Link) -> None:
        self.settings, self.link = settings, link
        self.number = settings.update  # the highest that was ever begun
        self.state = "trial" if fluxgauge_boot.chosen == fluxgauge_boot.TRIED else "kept"
        self.have = 0
        self.detail: str | None = None
        self.download: Any = None
        link.subscribe(settings.topic(topics.UPDATE), self._take)
        link.on_receipt = self._keep
        try:
            with open(fluxgauge_boot.FAILED, "rb") as file:
                failed = json.loads(file.read())["update"]
            if failed > self.number:
                self.number, self.state, self.detail = failed, "rolled_back", "the power was cut"
                with open(fluxgauge_boot.WHY) as why:
                    self.detail = fields.printable(why.read(200)) or self.detail
        except (OSError, ValueError):
            pass
        if self.detail:
            link.refused = {"digest": "update", "reason": self.state, "detail": self.detail}

    def _keep(self) -> None:
        if fluxgauge_boot.keep():
            self.state = "kept"
            self.link.announce()

    def _take(self, payload: bytes) -> None:
        from . import receiver

        receiver.take(self, payload)
        self.link.announce()

    def status(self) -> "Message":
        return {
            "update": self.number,
            "update_state": self.state,
            "update_have": self.have,
            "update_detail": self.detail,
        }
