"""The site file. `docs/site.md` describes each key."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from ..errors import InputError
from ..files import PathLike, explain, read_toml
from .logger_sections import Logger
from .node_sections import Azimuth, Gauge, Hardware, Sampling, Tilt, WeatherNode
from .section import Id, Section
from .server_sections import Alerts, Broker, Grafana, StoreSettings

VERSION = 2


class Site(Section):
    """What a site file holds. `docs/site.md` describes each key.

    `folder` is where the file is, and its other paths are relative to that.
    """

    folder: Path = Field(exclude=True)
    file_name: str = Field("site.toml", exclude=True)
    version: Literal[1, 2] = 1  # a file is written in the oldest version that has all its keys
    name: Id
    keys: str = "site.keys"
    data: str = "site-data"
    target: str | None = None  # a target file. With one, the bridge records the beam.
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None  # degrees north
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None  # degrees east
    tilt: Tilt | None = None  # of its gauges
    azimuth: Azimuth | None = None
    broker: Broker = Broker()
    store: StoreSettings = StoreSettings()
    grafana: Grafana | None = None
    alerts: Alerts | None = None
    sampling: Sampling = Sampling()
    hardware: Hardware = Hardware()
    weather: WeatherNode | None = None
    loggers: tuple[Logger, ...] = ()
    gauges: tuple[Gauge, ...] = ()
    retired: tuple[Gauge, ...] = Field((), exclude=True)  # the file lists them among the gauges

    @model_validator(mode="before")
    @classmethod
    def _retired_apart(cls, given: Any) -> Any:
        listed = given.get("gauges") if isinstance(given, dict) else None
        if not isinstance(listed, list):
            return given
        gone = [gauge for gauge in listed if isinstance(gauge, dict) and gauge.get("retired")]
        return given | {"gauges": [g for g in listed if g not in gone], "retired": gone}

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        # Ids name folders, and some file systems ignore case.
        every = (*self.gauges, *self.retired)
        ids = [name.lower() for gauge in every for name in (gauge.id, *gauge.formerly)]
        ids += [self.weather.id.lower()] if self.weather else []
        for what, values in (("id", ids), ("serial number", [g.serial for g in self.gauges])):
            for value, count in Counter(values).items():
                if count > 1:
                    raise ValueError(f'two nodes have the {what} "{value}"')
        loggers = [logger.id for logger in self.loggers]
        if len({name.lower() for name in loggers}) < len(loggers):
            raise ValueError("two loggers have the same id")
        for gauge in self.gauges:
            if gauge.logger not in (None, *loggers) or (gauge.columns and not gauge.logger):
                raise ValueError(
                    f"the logger of {gauge.id} must be the id of one under [[loggers]]"
                )
        for logger in self.loggers:
            logger.check([gauge for gauge in self.gauges if gauge.logger == logger.id])
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        if self.broker.username in self.nodes:
            raise ValueError("broker.username is the host's account, and must not be a node's id")
        return self

    @property
    def data_folder(self) -> Path:
        return self.folder / self.data

    @property
    def position(self) -> dict[str, Any]:
        """Its latitude and longitude, as `fit` takes them."""
        return {"latitude": self.latitude, "longitude": self.longitude}

    def plane(self, gauge: Gauge) -> dict[str, Any]:
        """Returns the gauge's tilt and azimuth as `fit` takes them: its own, or else the site's."""
        tilt = self.tilt if gauge.tilt is None else gauge.tilt
        azimuth = self.azimuth if gauge.azimuth is None else gauge.azimuth
        return {"tilt": tilt, "azimuth": None if tilt is None else azimuth}

    @property
    def database(self) -> str:
        """The name of its InfluxDB database or bucket."""
        return self.store.database or f"fluxgauge_{self.name}"

    @cached_property
    def nodes(self) -> dict[str, Gauge | WeatherNode]:
        return {node.id: node for node in (*self.gauges, self.weather) if node}

    @cached_property
    def senders(self) -> dict[str, Gauge | WeatherNode]:
        """`nodes`, and renamed gauges under the former ids that their boards may still have."""
        return self.nodes | {name: gauge for gauge in self.gauges for name in gauge.formerly}

    def node(self, node_id: str) -> Gauge | WeatherNode:
        if node_id in self.senders.keys() - self.nodes.keys():
            raise InputError(f"{node_id} was renamed. It is {self.senders[node_id].id} now.")
        if any(gauge.id == node_id for gauge in self.retired):
            raise InputError(f"{node_id} is retired. Its records can still be exported.")
        if node_id not in self.nodes:
            known = ", ".join(list(self.nodes)[:20]) or "none"
            raise InputError(f'The site {self.name} has no node "{node_id}". It has {known}.')
        return self.nodes[node_id]

    def board(self, node_id: str) -> Gauge | WeatherNode:
        """As `node`, but not a gauge that is wired to a logger."""
        node = self.node(node_id)
        if isinstance(node, Gauge) and node.logger:
            raise InputError(f"{node_id} is read by the logger {node.logger}, and has no board.")
        return node

    @cached_property
    def followed(self) -> dict[str, Logger]:
        """The logger of each gauge that has one."""
        loggers = {logger.id: logger for logger in self.loggers}
        return {gauge.id: loggers[gauge.logger] for gauge in self.gauges if gauge.logger}

    def gauge(self, gauge_id: str) -> Gauge:
        node = self.node(gauge_id)
        if not isinstance(node, Gauge):
            raise InputError(f"{gauge_id} is the weather node. Name a gauge.")
        return node

    def gauge_or_retired(self, gauge_id: str) -> Gauge:
        """As `gauge`, for work on the past."""
        return next((gone for gone in self.retired if gone.id == gauge_id), None) or self.gauge(
            gauge_id
        )

    def chosen(self, gauge_ids: Iterable[str] | None) -> list[Gauge]:
        """These gauges, or all if none is named."""
        names = [gauge_ids] if isinstance(gauge_ids, str) else gauge_ids or ()
        gauges = [self.gauge(name) for name in dict.fromkeys(names)] or list(self.gauges)
        if not gauges:
            raise InputError(f"The site {self.name} has no gauges. Add them to the site file.")
        return gauges


def site_file(path: PathLike) -> Path:
    """A folder stands for the site.toml in it."""
    return Path(path, "site.toml") if Path(path).is_dir() else Path(path)


def load_site(path: PathLike = "site.toml") -> Site:
    """Reads a site file.

    Args:
        path: The file, or a folder that holds a site.toml.

    Returns:
        The site.

    Raises:
        InputError: The file is missing, or a key in it is wrong. The message names the key.
    """
    path = site_file(path)
    if not path.exists():
        raise InputError(
            f"{path}: there is no site file. Name one with --site, or run `fluxgauge init`."
        )
    content = read_toml(path)
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path}: written for a newer fluxgauge. Upgrade to read it.")
    try:
        return Site.model_validate(
            content | {"folder": path.resolve().parent, "file_name": path.resolve().name}
        )
    except ValidationError as error:
        raise explain(path, error) from None
