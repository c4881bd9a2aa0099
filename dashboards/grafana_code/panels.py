"""The kinds of panel that the dashboards are made of, and the frame that holds them."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    stat,
    statetimeline,
    table,
    timeseries,
    xychart,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models import xychart as xy

from fluxgauge.store.schema import Table

from .influxql import CHOSEN_SOURCE, UID, Query

P = TypeVar("P", timeseries.Panel, stat.Panel, table.Panel, statetimeline.Panel, xychart.Panel)

FLUX = "Wm2"
_LIVE = "5m"  # a reading older than this is not shown as the present one
_JOINED_MS = 660_000  # a line crosses a gap up to this, so that ten-minute records make one
_NEW_XY_OPTIONS = "11.1.0"  # without it, Grafana takes the options for those of the old panel


def _filled(panel: P, title: str, about: str, queries: Sequence[Query]) -> P:
    for letter, query in zip(ascii_uppercase, queries, strict=False):
        query.model["refId"] = letter
    named = panel.title(title).description(about).datasource(CHOSEN_SOURCE)
    return named.targets(list(queries)).span(12).height(9)


def _legend(shown: bool) -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(shown).placement(kinds.LegendPlacement.BOTTOM)
    return legend.display_mode(kinds.LegendDisplayMode.LIST)


def _colours(mode: model.FieldColorModeId) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(mode)


def settings(**values: object) -> list[model.DynamicConfigValue]:
    """For an override. In a name, `custom_` stands for `custom.`."""
    return [model.DynamicConfigValue(n.replace("custom_", "custom."), v) for n, v in values.items()]


def _sorted_by(column: str) -> model.DataTransformerConfig:
    """InfluxDB gives the series of a nested query in any order."""
    return model.DataTransformerConfig("sortBy", options={"sort": [{"field": column}]})


def graph(title: str, about: str, unit: str, *queries: Query) -> timeseries.Panel:
    panel = _filled(timeseries.Panel(), title, about, queries).unit(unit).legend(_legend(True))
    panel.span_nulls(_JOINED_MS)
    return panel.tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI))


def readings(title: str, about: str, unit: str, query: Query, field: str) -> stat.Panel:
    """A tile for each series whose name ends in `field`, with that taken off the name."""
    panel = _filled(stat.Panel(), title, about, [query]).unit(unit).time_from(_LIVE)
    only = {"include": {"pattern": f"/^Time$| {field}$/"}}
    rename = {"regex": f"(.*) {field}$", "renamePattern": "$1"}
    return (
        panel.with_transformation(model.DataTransformerConfig("filterFieldsByName", options=only))
        .with_transformation(model.DataTransformerConfig("renameByRegex", options=rename))
        .with_transformation(model.DataTransformerConfig("reduce", options={"reducers": ["last"]}))
        .with_transformation(_sorted_by("Field"))
        .reduce_options(common.ReduceDataOptions().values(True).calcs([]).fields("Last").limit(100))
        .text_mode(kinds.BigValueTextMode.VALUE_AND_NAME)
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .color_mode(kinds.BigValueColorMode.NONE)
        .no_value("no value")
    )


def positions(title: str, about: str, query: Query) -> xychart.Panel:
    """Dots at the columns x and y, coloured by the column flux."""

    def column(name: str) -> xychart.MatcherConfig:
        return xychart.MatcherConfig().id("byName").options(name)

    first_frame = xychart.MatcherConfig().id("byIndex").options(0)
    series = (
        xychart.XYSeriesConfig()
        .frame(xychart.XychartXYSeriesConfigFrame().matcher(first_frame))
        .x(xychart.XychartXYSeriesConfigX().matcher(column("x")))
        .y(xychart.XychartXYSeriesConfigY().matcher(column("y")))
        .color(xychart.XychartXYSeriesConfigColor().matcher(column("flux")))
    )
    heat = _colours(model.FieldColorModeId.CONTINUOUS_BL_YL_RD).build()
    panel = (
        _filled(xychart.Panel(), title, about, [query])
        .time_from(_LIVE)
        .mapping(xy.SeriesMapping.MANUAL)
        .series([series])
        .show(xy.XYShowMode.POINTS)
        .point_size(xychart.XychartFieldConfigPointSize().fixed(30))
        .fill_opacity(100)
        .unit("lengthm")
        .legend(_legend(False))
        .override_by_name("flux", settings(unit=FLUX, color=heat, fieldMinMax=True))
    )
    panel.build().plugin_version = _NEW_XY_OPTIONS
    return panel


def listing(title: str, about: str, query: Query, by: str = "node") -> table.Panel:
    panel = _filled(table.Panel(), title, about, [query]).span(24).height(12)
    return panel.with_transformation(_sorted_by(by))


def states(
    title: str, about: str, query: Query, zero: tuple[str, str], more: tuple[str, str]
) -> statetimeline.Panel:
    """`zero` and `more` are the word and the colour for a value of 0, and for any above."""
    mappings: list[model.ValueMapping] = [
        model.RangeMap(model.DashboardRangeMapOptions(low, high, model.ValueMappingResult(*shown)))
        for low, high, shown in ((0, 0, zero), (1, 2**31, more))
    ]
    return (
        _filled(statetimeline.Panel(), title, about, [query])
        .span(24)
        .mappings(mappings)
        .color_scheme(_colours(model.FieldColorModeId.FIXED).fixed_color("gray"))
        .show_value(kinds.VisibilityMode.NEVER)
        .legend(_legend(False))
    )


def board(
    name: str,
    about: str,
    span: str,
    nodes: Table,
    panels: Sequence[Builder[model.Panel]],
    *,
    one: bool = False,
) -> dashboard.Dashboard:
    """With a choice of the nodes in the table `nodes`: of `one`, or else of any number."""
    source = dashboard.DatasourceVariable("datasource").label("Data source").type("influxdb")
    source.current(model.VariableOption(text=UID, value=UID))
    node = (
        dashboard.QueryVariable("node")
        .label("Node")
        .datasource(CHOSEN_SOURCE)
        # InfluxDB 3 looks back only a day, in which the bridge has listed even a silent gauge.
        .query(f'SHOW TAG VALUES FROM "{nodes.name}", "listed" WITH KEY = "node"')
        .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
        .sort(model.VariableSort.NATURAL_ASC)
        .allow_custom_value(False)
    )
    if not one:
        node.multi(True).include_all(True).all_value(".*")
        node.current(model.VariableOption(text="All", value="$__all"))
    others = dashboard.DashboardLink("fluxgauge dashboards").tags([UID])
    made = (
        dashboard.Dashboard(name.capitalize())
        .uid(f"{UID}-{name}")
        .description(about)
        .tags([UID])
        .time(f"now-{span}", "now")
        .refresh("1m" if span.endswith("d") else "10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.type(model.DashboardLinkType.DASHBOARDS))
        .with_variable(source)
        .with_variable(node)
    )
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        made.with_panel(panel)
    return made
