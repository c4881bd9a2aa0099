"""The parts of a site file that describe its servers."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .section import Host, Section

_URL = re.compile(r"https?://(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::(\d{1,5}))?(?:/[\w.~-]+)*", re.ASCII)


def _valid_url(url: str) -> str:
    match = _URL.fullmatch(url.rstrip("/"))
    if not match or not 0 < int(match[1] or 80) < 65536:
        raise ValueError("write it like http://127.0.0.1:8086, with no user name or password")
    return match[0]


def _valid_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}", name):
        raise ValueError("use 1 to 64 letters, digits and _ . @ -, a letter or digit first")
    return name


Url = Annotated[str, AfterValidator(_valid_url)]
Name = Annotated[str, AfterValidator(_valid_name)]
Positive = Annotated[float, Field(gt=0)]


class Broker(Section):
    embedded: bool = True
    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    node_host: Host | None = None  # where nodes reach it, if not at `host`
    username: Name | None = None  # the host's account. With one, each node logs in under its id.
    tls_ca: str | None = None  # a PEM file. With one, all connections use TLS.
    tls_name: Host | None = None  # the name in the broker's certificate
    shared: bool | None = None  # false for a broker that has no shared subscriptions

    @property
    def shares_records(self) -> bool:
        return not self.embedded and self.shared is not False


class StoreSettings(Section):
    kind: Literal["sqlite", "influxdb"] = "sqlite"
    url: Url | None = None
    database: Name | None = None
    org: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    username: Name | None = None
    reader: Name | None = None  # Grafana's account, which needs only to read
    retention_days: Annotated[int, Field(ge=1, le=36_500)] | None = None
    tls_ca: str | None = None

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        given = [key for key, value in self if key != "kind" and value is not None]
        if self.kind == "sqlite" and given:
            raise ValueError(f'{given[0]} needs kind = "influxdb"')
        if self.kind == "influxdb" and not self.url:
            raise ValueError('give the server, as in url = "http://127.0.0.1:8086"')
        if self.reader and self.reader == self.username:
            raise ValueError("reader must be another account than username, or be left out")
        return self


class Grafana(Section):
    url: Url
    username: Name | None = None
    store_url: Url | None = None  # where Grafana reaches InfluxDB, if not at the store's url
    tls_ca: str | None = None


class Alerts(Section):
    """A limit that is not given stays as it is in the shipped rules."""

    water_max_c: Positive | None = None
    water_rise_k: Positive | None = None
    night_offset_w_m2: Positive | None = None
    gain_percent: Positive | None = None
    journal_percent: Annotated[float, Field(gt=0, lt=100)] | None = None
