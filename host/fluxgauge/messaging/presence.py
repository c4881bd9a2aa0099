"""What is known of each node from its status messages and its last will."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fluxgauge_protocol import fields, status, topics

from .. import instants
from .connection import Incoming

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

SILENT_AFTER_MS = 3 * status.PERIOD_S * 1000


def _drops_answers(before: "Message", now: "Message") -> bool:
    """A node of release 0.1.0 does not say that signatures fail. It only ignores what it needs."""
    same_boot = before.get("boot") == now["boot"]
    ignoring = (now["ignored"] or 0) > ((before.get("ignored") or 0) if same_boot else 2)
    backlog, earlier = now["backlog"] or 0, (before.get("backlog") or 0) if same_boot else 2
    return ignoring and (now["clock_set"] == 0 or backlog > max(earlier, 1))


@dataclass
class Presence:
    status: "Message | None" = None
    heard: int | None = None
    gone: tuple[int, int] | None = None  # the connection whose last will came
    wrong_key: bool = False

    def take(self, message: Incoming) -> None:
        """Raises MessageError if the status or last will is not valid."""
        if topics.split(message.topic)[1] == topics.GONE:
            gone = status.decode_gone(message.payload)
            # A late will from an older connection must not undo that of the newest.
            if not self.has_gone():
                self.gone = gone
            return
        before, self.status = self.status or {}, status.decode_status(message.payload)
        self.wrong_key = _drops_answers(before, self.status)
        now = instants.now()
        if message.retained:
            self.heard = min(now, max(self.heard or 0, self.status["t"]))
        else:
            self.heard = now

    def has_gone(self) -> bool:
        return self.status is not None and self.gone == status.connection(self.status)

    def online(self) -> bool:
        recent = self.heard is not None and abs(instants.now() - self.heard) < SILENT_AFTER_MS
        return recent and not self.has_gone()

    def row(self, node: str) -> "Message":
        """For the store's status table."""
        said = self.status or {}
        refused = said.get("refused")
        if self.wrong_key and not refused:
            refused = {"reason": fields.FORGED, "detail": "it ignores receipts and the time"}
        return said | {
            "node": node,
            "t": instants.now(),
            "online": int(self.online()),
            "heard": self.heard,
            "refused": f"{refused['reason']}: {refused['detail']}" if refused else None,
        }
