"""Queries on the store's schema, in the form that Grafana's InfluxDB data source takes."""

from typing import Any

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.common import DataSourceRef

from fluxgauge.store.schema import Table

# Every uid and tag is this, or begins with it and a hyphen. Provisioning makes them the site's own.
UID = "fluxgauge"
CHOSEN_SOURCE = DataSourceRef("influxdb", "${datasource}")
CHOSEN_NODES = '"node" =~ /^${node:regex}$/'


class Query(Builder[Dataquery]):
    """The SDK has no types for InfluxDB. `more` are further keys of the target."""

    def __init__(self, text: str, alias: str = "", *, table: bool = False, **more: Any) -> None:
        self.model = {
            "refId": "A",
            "datasource": CHOSEN_SOURCE,
            "query": text,
            "rawQuery": True,
            "resultFormat": "table" if table else "time_series",
            **({"alias": alias} if alias else {}),
            **more,
        }

    def build(self) -> Dataquery:
        return UnknownDataquery(self.model)


def select(what: str, table: Table, *conditions: str) -> str:
    return f'SELECT {what} FROM "{table.name}" WHERE {" AND ".join((*conditions, "$timeFilter"))}'


def over_time(selection: str, *tags: str) -> str:
    """An interval with no data stays empty, so that a graph shows the gap."""
    groups = ", ".join(("time($__interval)", *(f'"{tag}"' for tag in tags)))
    return f"{selection} GROUP BY {groups} fill(null)"


def newest(names: str, table: Table, *conditions: str) -> str:
    """The newest row of each series. Every row has `absent`, and the other fields come with it.

    last() of a field would reach back past a value that is now missing, as LIMIT 1 does from 3.7
    on.
    """
    fields, group = ", ".join(f'"{name}"' for name in names.split()), f'GROUP BY "{table.tags[0]}"'
    rows = select(f'last("absent"), {fields}', table, *conditions)
    return f"SELECT {fields} FROM ({rows} {group}) WHERE $timeFilter {group}"


def has_value(table: Table, field: str) -> str:
    """For a row that is written again as records come, and so may keep a field that it has lost."""
    return f'("absent" & {1 << list(table.fields).index(field)}) = 0'
