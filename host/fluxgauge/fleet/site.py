"""The site file. `docs/site.md` describes each key."""

import tomllib
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from ..errors import InputError
from ..files import PathLike, explain, read_settings
from .node_sections import Gauge, Hardware, Sampling, WeatherNode
from .sections import Host, Id, Section

VERSION = 1


class Broker(Section):
    embedded: bool = True
    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    node_host: Host | None = None  # where nodes reach it, if not at `host`
    username: str | None = None  # the host's account. With one, each node logs in under its id.
    tls_ca: str | None = None  # a PEM file. With one, all connections use TLS.
    tls_name: Host | None = None  # the name in the broker's certificate, as nodes check it


class StoreSettings(Section):
    kind: Literal["sqlite"] = "sqlite"


class Site(Section):
    """`folder` is where the site file is. Its other paths are relative to that."""

    folder: Path = Field(exclude=True)
    version: Literal[1] = 1
    name: Id
    keys: str = "site.keys"
    data: str = "site-data"
    broker: Broker = Broker()
    store: StoreSettings = StoreSettings()
    sampling: Sampling = Sampling()
    hardware: Hardware = Hardware()
    weather: WeatherNode | None = None
    gauges: tuple[Gauge, ...] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        # Ids name folders, and some file systems ignore case.
        ids = [node.id.lower() for node in (self.weather, *self.gauges) if node]
        for what, values in (("id", ids), ("serial number", [g.serial for g in self.gauges])):
            for value, count in Counter(values).items():
                if count > 1:
                    raise ValueError(f'two nodes have the {what} "{value}"')
        return self

    @property
    def data_folder(self) -> Path:
        return self.folder / self.data

    @cached_property
    def nodes(self) -> dict[str, Gauge | WeatherNode]:
        return {node.id: node for node in (*self.gauges, self.weather) if node}

    def node(self, node_id: str) -> Gauge | WeatherNode:
        if node_id not in self.nodes:
            known = ", ".join(list(self.nodes)[:20]) or "none"
            raise InputError(f'The site {self.name} has no node "{node_id}". It has {known}.')
        return self.nodes[node_id]

    def gauge(self, gauge_id: str) -> Gauge:
        node = self.node(gauge_id)
        if not isinstance(node, Gauge):
            raise InputError(f"{gauge_id} is the weather node. Name a gauge.")
        return node

    def chosen(self, gauge_ids: Iterable[str] | None) -> list[Gauge]:
        """These gauges, or all if none is named."""
        gauges = [self.gauge(name) for name in dict.fromkeys(gauge_ids or ())] or list(self.gauges)
        if not gauges:
            raise InputError(f"The site {self.name} has no gauges. Add them to the site file.")
        return gauges


def read_toml(path: PathLike) -> dict[str, object]:
    try:
        return tomllib.loads(read_settings(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply.") from None


def load_site(path: PathLike = "site.toml") -> Site:
    path = Path(path)
    path = path / "site.toml" if path.is_dir() else path
    if not path.exists():
        raise InputError(
            f"{path}: there is no site file. Name one with --site, or run `fluxgauge init`."
        )
    content = read_toml(path)
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path}: written for a newer fluxgauge. Upgrade to read it.")
    try:
        return Site.model_validate(content | {"folder": path.resolve().parent})
    except ValidationError as error:
        raise explain(path, error) from None
