"""The four dashboards."""

from grafana_foundation_sdk.builders import dashboard, timeseries
from grafana_foundation_sdk.models.dashboard import Dashboard

from fluxgauge.calibration.health import checks
from fluxgauge.store.schema import (
    BEAM,
    BRIDGE,
    GAUGE,
    POSITION,
    RUN,
    STATUS,
    SUMMARY,
    WEATHER,
    Table,
)
from fluxgauge_protocol import flags
from fluxgauge_protocol.equations import ZERO_CELSIUS

from .influxql import CHOSEN_NODES, CHOSEN_SOURCE, Query, has_value, newest, over_time, select
from .panels import FLUX, board, graph, listing, positions, readings, settings, states

_SUMMARY_STEP = "1m"
_OWN_ROW = flags.NAMES.index("no_reference")  # later flags say which chip found a fault


def _by_node(what: str, table: Table, *conditions: str) -> Query:
    return Query(over_time(select(what, table, CHOSEN_NODES, *conditions), "node"), "$tag_node")


def _columns(table: Table, *conditions: str, **named: str) -> Query:
    what = ", ".join(f'{expression} AS "{name}"' for name, expression in named.items())
    return Query(over_time(select(what, table, *conditions)), "$col")


def _means(names: str, less: str = "") -> dict[str, str]:
    return {name: f'mean("{name}"){less}' for name in names.split()}


def _revisions(*, one: bool) -> dashboard.AnnotationQuery:
    """A mark at each minute whose records name a later revision than those before.

    InfluxDB 1.6 loses the text of some rows when it merges two functions' results over several
    nodes. So a mark names its revision only where `one` node is shown, and else its node.
    """
    columns = 'difference(max("rev")) AS "step"' + ', last("runs") AS "text"' * one
    steps = select(columns, SUMMARY, CHOSEN_NODES)
    steps += f' GROUP BY time({_SUMMARY_STEP}), "node" fill(none)'
    risen = f'FROM ({steps}) WHERE "step" > 0 AND $timeFilter'
    if one:
        return _marks("Revisions", "purple", f'SELECT "text" {risen} GROUP BY "node"')
    return _marks("Revisions", "purple", f'SELECT "node" AS "text" {risen}')


def _runs() -> dashboard.AnnotationQuery:
    """The newest row of each mark. Grafana drops a row with no end, so a run shows once stopped."""
    rows = select('last("absent"), "name", "ended", "kind", "removed"', RUN)
    kept = """WHERE "removed" = 0 AND "kind" != 'proposed' AND $timeFilter"""
    each = f'SELECT "name" AS "text", "ended" FROM ({rows} GROUP BY "run") {kept} GROUP BY "run"'
    merged = f'SELECT "text", "ended" FROM ({each}) WHERE $timeFilter'
    return _marks("Runs and events", "blue", merged, end="ended")


def _marks(name: str, colour: str, text: str, end: str = "") -> dashboard.AnnotationQuery:
    """Grafana reads the text of marks rightly only from a single series."""
    query = Query(text, "$col", refId="Anno", textColumn="text", fromAnnotations=True)
    query.model |= {"timeEndColumn": end} if end else {}
    marks = dashboard.AnnotationQuery().name(name).datasource(CHOSEN_SOURCE)
    return marks.enable(True).icon_color(colour).target(query)


def target() -> Dashboard:
    settled = '"settled" = 1'
    panels = [
        readings(
            "Flux now, as recorded",
            "Each gauge's newest record. A gauge that has gone silent drops out.",
            FLUX,
            # With the flags, a record that has no flux is still a row.
            Query(newest("flux flags", GAUGE, CHOSEN_NODES), "$tag_node $col"),
            "flux",
        ).height(12),
        positions(
            "Gauges on the target",
            "At their places in the site file, coloured by flux. Nothing is interpolated.",
            Query(newest("x y flux", POSITION, CHOSEN_NODES), table=True),
        ).height(12),
        graph(
            "Flux as recorded",
            "As the nodes report it, at the records' own rate.",
            FLUX,
            _by_node('mean("flux")', GAUGE),
        ),
        graph(
            "Flux",
            "By the minute, as reports have it: checked, and with any later calibration.",
            FLUX,
            _by_node('mean("flux")', SUMMARY, has_value(SUMMARY, "flux")),
        ).interval(_SUMMARY_STEP),
        graph(
            "Power on the target",
            "From a beam fitted to the gauges, less each one's daylight. "
            "Empty unless the site file names a target.",
            "watt",
            _columns(BEAM, settled, **_means("power")),
        ),
        graph(
            "Centroid of the beam",
            "From the target's lower left corner. Empty unless the site file names a target.",
            "lengthm",
            _columns(BEAM, settled, **_means("x y")),
        ),
    ]
    return (
        board("target", "Live flux on the target.", "30m", GAUGE, panels)
        .annotation(_runs())
        .build()
    )


def _flux_with_band() -> timeseries.Panel:
    flux, twice_u = 'mean("flux")', '2 * mean("flux_u")'
    panel = graph(
        "Raw, corrected and reference flux, as recorded",
        "Raw is the signal times the factory constant. The band is two standard uncertainties.",
        FLUX,
        _columns(
            GAUGE,
            CHOSEN_NODES,
            raw='mean("gauge_mv") * mean("sensitivity")',
            corrected=flux,
            upper=f"{flux} + {twice_u}",
            lower=f"{flux} - {twice_u}",
        ),
        _columns(WEATHER, **_means("reference")),
    )
    blue = {"mode": "fixed", "fixedColor": "blue"}
    hidden = {"legend": True, "tooltip": False, "viz": False}
    edge = settings(color=blue, custom_lineWidth=0, custom_hideFrom=hidden)
    filled = settings(custom_fillBelowTo="lower", custom_fillOpacity=20)
    return (
        panel.override_by_name("corrected", settings(color=blue, custom_lineWidth=2))
        .override_by_name("upper", edge + filled)
        .override_by_name("lower", edge)
    )


def _flags() -> Query:
    masks = {name: 1 << bit for bit, name in enumerate(flags.NAMES[:_OWN_ROW])}
    masks["chip_fault"] = (flags.OVER_RANGE << 1) - flags.THERMOCOUPLE_OPEN
    masks |= {"transient": flags.TRANSIENT, "no_water_rate": flags.NO_WATER_RATE}
    return _bits(GAUGE, "flags", masks)


def _bits(table: Table, field: str, masks: dict[str, int]) -> Query:
    bits = ", ".join(f'"{field}" & {mask} AS "{name}"' for name, mask in masks.items())
    raised = ", ".join(f'max("{name}") AS "{name}"' for name in masks)
    records = select(bits, table, CHOSEN_NODES)
    return Query(over_time(f"SELECT {raised} FROM ({records}) WHERE $timeFilter"), "$col")


def gauge() -> Dashboard:
    temperatures = _means("t_water_in t_water_out t_air t_sky", f" - {ZERO_CELSIUS}")
    panels = [
        _flux_with_band().span(24).height(11),
        graph(
            "Result",
            "By the minute, as reports have it: checked, and with any later calibration.",
            FLUX,
            _columns(
                SUMMARY,
                CHOSEN_NODES,
                has_value(SUMMARY, "flux"),
                mean='mean("flux")',
                least='min("flux_min")',
                most='max("flux_max")',
                uncertainty='mean("flux_u")',
            ),
        )
        .interval(_SUMMARY_STEP)
        .span(24),
        states(
            "Checks",
            "What the host found wrong with a sensor, in any record of the minute.",
            _bits(SUMMARY, "checks", {name: checks.named([name]) for name in checks.MEANINGS}),
            ("sound", "gray"),
            ("failed", "red"),
        ).interval(_SUMMARY_STEP),
        graph(
            "Losses",
            "The three terms that Eq. 9 adds: natural and forced convection, and radiation.",
            FLUX,
            _columns(SUMMARY, CHOSEN_NODES, **_means("natural forced radiation")),
        )
        .interval(_SUMMARY_STEP)
        .span(9),
        graph(
            "Temperatures",
            "Those that the node used.",
            "celsius",
            _columns(GAUGE, CHOSEN_NODES, **temperatures),
        ).span(9),
        graph(
            "Wind",
            "That which the node used.",
            "velocityms",
            _columns(GAUGE, CHOSEN_NODES, **_means("wind")),
        ).span(6),
        states(
            "Flags",
            "Raised in any record of the interval.",
            _flags(),
            ("clear", "gray"),
            ("raised", "orange"),
        ),
    ]
    made = board("gauge", "One gauge in detail.", "24h", GAUGE, panels, one=True)
    return made.annotation(_revisions(one=True)).annotation(_runs()).build()


def calibration() -> Dashboard:
    def summarized(title: str, about: str, unit: str, field: str) -> timeseries.Panel:
        query = _by_node(f'mean("{field}")', SUMMARY, has_value(SUMMARY, field))
        return graph(title, about, unit, query).interval(_SUMMARY_STEP)

    panels = [
        summarized(
            "Residual",
            "Flux less the reference, while the gauge sees what the reference sees.",
            FLUX,
            "residual",
        ).span(24),
        summarized(
            "Night-time offset",
            "Flux while the reference is dark, when the truth is zero.",
            FLUX,
            "night_offset",
        ),
        summarized(
            "Gain error",
            "The residual as a share of the reference, in bright light. Soiling makes it negative.",
            "percentunit",
            "gain_error",
        ),
        listing(
            "Running revisions",
            "Revision 0 is the factory constant.",
            Query(newest("serial rev flux_u", GAUGE, CHOSEN_NODES), table=True),
        ).override_by_name("flux_u", settings(unit=FLUX)),
    ]
    made = board("calibration", "Whether the calibrations still hold.", "7d", GAUGE, panels)
    return made.annotation(_revisions(one=False)).annotation(_runs()).build()


def fleet() -> Dashboard:
    def health(title: str, about: str, unit: str, what: str) -> timeseries.Panel:
        # An offline node's rows repeat the last figures that it gave.
        query = _by_node(what, STATUS, '"online" = 1')
        return graph(title, about, unit, query).interval(_SUMMARY_STEP).span(8)

    def bridges(title: str, about: str, unit: str, form: str, names: str) -> timeseries.Panel:
        what = ", ".join(f'{form.format(name)} AS "{name}"' for name in names.split())
        query = Query(over_time(select(what, BRIDGE), "bridge"), "$tag_bridge $col")
        return graph(title, about, unit, query).interval("30s")

    columns = "online rev backlog lost journal_percent rssi heap firmware reset refused"
    counters = "running connected waiting received stored set_aside not_stored missing"
    panels = [
        states(
            "Online",
            "As the bridges see it. Blank while none runs.",
            _by_node('min("online")', STATUS),
            ("offline", "red"),
            ("online", "green"),
        ).interval(_SUMMARY_STEP),
        health("Backlog", "Records that wait for a receipt.", "short", 'max("backlog")'),
        health("Journal", "How full it is.", "percent", 'max("journal_percent")'),
        health(
            "Losses of records", "Records given up since the node started.", "short", 'max("lost")'
        ),
        health("Wi-Fi signal", "The weakest in each interval.", "dBm", 'min("rssi")').span(12),
        health("Free heap", "The least in each interval.", "bytes", 'min("heap")').span(12),
        listing(
            "Nodes",
            "What each last said.",
            Query(newest(columns, STATUS, CHOSEN_NODES), table=True),
        ),
        bridges(
            "Bridge throughput",
            "Messages a second. Those not stored got no receipt, and come again.",
            "mps",
            'non_negative_derivative(max("{}"), 1s)',
            "stored set_aside not_stored",
        ),
        bridges(
            "Bridge queue and gaps",
            "Messages that wait in the bridge, and records missing between two that are stored.",
            "short",
            'max("{}")',
            "waiting missing",
        ),
        listing(
            "Bridges",
            "Counters since each started.",
            Query(newest(counters, BRIDGE), table=True),
            "bridge",
        ).height(5),
    ]
    return board("fleet", "The health of nodes and bridges.", "6h", STATUS, panels).build()


BOARDS = {make.__name__: make for make in (target, gauge, calibration, fleet)}
