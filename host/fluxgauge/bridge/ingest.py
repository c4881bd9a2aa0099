"""Turns a batch of measurement messages into stored rows, and only then into receipts."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fluxgauge_protocol import commands, fields, flags, records, topics
from fluxgauge_protocol.fields import MessageError

from .. import instants
from ..messaging.connection import Incoming
from ..site.site_file import Site
from ..store import schema
from ..store.base import Store
from ..store.schema import Table
from ..store.set_aside import Rejected, SetAside
from .key_ring import KeyRing
from .record_decoder import decode_record

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message

_EARLIEST_MS = 10**11  # any time in seconds is less
UNKNOWN_NODE = "the site file has no such node"


def _check_time(time: int) -> None:
    if time < _EARLIEST_MS:
        raise MessageError(fields.MALFORMED, "t must be in milliseconds, and this is before 1973")


@dataclass
class Ingested:
    rows: defaultdict[tuple[Table, str], list["Message"]] = field(
        default_factory=lambda: defaultdict(list)
    )  # those that are stored, by table and node
    rejected: list[Rejected] = field(default_factory=list)
    receipts: list[tuple[str, bytes]] = field(default_factory=list)  # topic and payload

    @property
    def stored(self) -> int:
        return sum(map(len, self.rows.values()))


class Ingest:
    def __init__(
        self, site: Site, store: Store, set_aside: SetAside, keys: KeyRing | None = None
    ) -> None:
        self._site = site
        self._store = store
        self._set_aside = set_aside
        self._weather_topic = topics.weather(site.name)
        self._weather_node = site.weather.id if site.weather else None
        self._node_of = {topics.node(site.name, n, topics.RECORD): n for n in site.senders}
        self._keys = keys or KeyRing(site)

    def take(self, messages: Sequence[Incoming]) -> Ingested:
        """Raises StoreError, and so gives no receipt, unless every message is on disk."""
        done = Ingested()
        settled: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        decoded: defaultdict[str, list[tuple[Incoming, Message]]] = defaultdict(list)
        for message in messages:
            try:
                if row := self._decode(message):
                    decoded[row["role"]].append((message, row))
            except MessageError as error:
                # A record that can never be stored is receipted, or it would block its node's
                # backlog. One that a newer host or site file could store stays with the node.
                known = error.reason == fields.MALFORMED and self._identity(message)
                done.rejected.append(Rejected(*message[:2], error.detail, bool(known)))
                if known:
                    settled[known[:2]].append(known[2])

        for role, pairs in decoded.items():
            table = schema.RECORDS[role]
            refused = self._store.write(table, [row for _, row in pairs])
            done.rejected += [Rejected(*pairs[at][0][:2], why, True) for at, why in refused.items()]
            for at, (_, row) in enumerate(pairs):
                settled[row["node"], row["boot"]].append(row["seq"])
                if at not in refused:
                    done.rows[table, row["node"]].append(row)
        if done.rejected:
            self._set_aside.add(done.rejected)

        for (node, boot), seqs in settled.items():
            if node in self._site.senders:
                topic = topics.node(self._site.name, node, topics.RECEIPT)
                payloads = commands.encode_receipts(self._keys.key(node), topic, boot, seqs)
                done.receipts += [(topic, payload) for payload in payloads]
        return done

    def _decode(self, message: Incoming) -> "Message | None":
        if message.topic == self._weather_topic:
            return self._external_weather(message)
        node = self._node_of.get(message.topic)
        if node is None:
            raise MessageError(fields.UNSUPPORTED, UNKNOWN_NODE)
        role = records.WEATHER if node == self._weather_node else records.GAUGE
        record = decode_record(message.payload, role)
        if record["node"] != node:
            raise MessageError(fields.WRONG_GAUGE, "the record names another node than its topic")
        if record["role"] != role:
            raise MessageError(fields.WRONG_GAUGE, "the site file gives the node another role")
        if not record["flags"] & flags.CLOCK_UNSET:
            _check_time(record["t"])
        return record

    def _external_weather(self, message: Incoming) -> "Message | None":
        """A row for a broadcast that no record goes with, as from a plant's own weather station."""
        if not message.payload:
            return None  # a retained message was cleared
        weather = records.decode_weather(message.payload)
        dni = fields.number_or_nan(fields.loads(message.payload), "dni", *schema.DNI_LIMITS)
        recorded = weather["node"] in self._site.senders
        if (recorded and math.isnan(dni)) or (message.retained and weather["t"] is None):
            return None
        node = schema.EXTERNAL
        if not math.isnan(dni) and (
            recorded or all(math.isnan(weather[n]) for n in records.BROADCAST)
        ):
            # Among the others, such rows would look like gaps in the wind and the sky.
            node, weather = schema.SUN, {"t": weather["t"], "flags": weather["flags"]}
        # To the second, so that bridges which hear the same broadcast write the same row.
        arrived = (message.arrived or instants.now()) // 1000 * 1000
        time = arrived if weather["t"] is None else weather["t"]
        _check_time(time)
        unnumbered = {"boot": 0, "seq": 0, "period_ms": 0, "n": 1}
        return weather | unnumbered | {"role": records.WEATHER, "node": node, "t": time, "dni": dni}

    def _identity(self, message: Incoming) -> tuple[str, int, int] | None:
        try:
            content = fields.loads(message.payload)
            node = self._node_of[message.topic]
            return (node, *records.identity(content)) if content.get("node") == node else None
        except (MessageError, KeyError):
            return None

    def replay(self) -> int:
        """Tries the messages that were set aside again. Gives how many are now stored."""
        stored = 0
        for batch in self._set_aside.batches():
            tried = {
                number: Incoming(message.topic, message.payload, retained=True)
                for number, message in batch.items()
                if message.topic in self._node_of or message.topic == self._weather_topic
            }
            again = {(m.topic, m.payload) for m in self.take(list(tried.values())).rejected}
            cured = [number for number, message in tried.items() if message[:2] not in again]
            self._set_aside.remove(cured)
            stored += len(cured)
        return stored
