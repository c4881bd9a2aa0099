"""The alert rules. Each gives one alert for each node, which its label `node` names."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange, RuleGroup
from grafana_foundation_sdk.models.common import DataSourceRef

from fluxgauge.store.schema import GAUGE, STATUS, SUMMARY, WEATHER
from fluxgauge_protocol import flags
from fluxgauge_protocol.equations import ZERO_CELSIUS

from .influxql import UID, Query, has_value, select

_GROUP = "gauges"
_EXPRESSIONS = "__expr__"
_STATUS_S = 300
_RECORD_S = 3900  # a little over the longest period that a record can have
_DRIFT_S = 48 * 3600
_FAULTS = flags.GAUGE_FAULT | flags.WATER_FAULT | flags.AIR_FAULT
_FAULTS |= (flags.OVER_RANGE << 1) - flags.THERMOCOUPLE_OPEN


def _rule(
    name: str,
    title: str,
    advice: str,
    selection: str,
    seconds: int,
    test: Literal["gt", "lt", "outside_range"],
    limit: float,
) -> alerting.Rule:
    """Judges `selection` over the last `seconds`. A range lies `limit` either side of zero."""
    source, expressions = DataSourceRef("influxdb", UID), DataSourceRef(_EXPRESSIONS, _EXPRESSIONS)
    limits = [-limit, limit] if test == "outside_range" else [limit]
    evaluator = expr.ExprTypeThresholdConditionsEvaluator().type(test).params(limits)
    query = Query(f'{selection} GROUP BY "node"', datasource=source)
    reduce = expr.TypeReduce().ref_id("B").datasource(expressions).expression("A").reducer("last")
    threshold = expr.TypeThreshold().ref_id("C").datasource(expressions).expression("B")
    threshold.conditions([expr.ExprTypeThresholdConditions().evaluator(evaluator)])
    span, no_span = RelativeTimeRange(seconds, 0), RelativeTimeRange(0, 0)
    steps = (("A", UID, query, span), ("B", _EXPRESSIONS, reduce, no_span))
    return (
        alerting.Rule(title)
        .uid(f"{UID}-{name}")
        .org_id(1)
        .folder_uid(UID)
        .rule_group(_GROUP)
        .queries(
            [
                alerting.Query(ref).datasource_uid(uid).model(model).relative_time_range(when)
                for ref, uid, model, when in (*steps, ("C", _EXPRESSIONS, threshold, no_span))
            ]
        )
        .condition("C")
        .for_val("2m")
        # With no data at all, the rule for silent nodes speaks for the rest.
        .no_data_state("OK")
        .exec_err_state("Error")
        .annotations({"summary": advice})
    )


def _drift(name: str, title: str, field: str, scale: str, limit: float) -> alerting.Rule:
    """The median, so that dew or a shadow decides nothing."""
    selection = select(f'median("{field}"){scale}', SUMMARY, '"rev" > 0', has_value(SUMMARY, field))
    advice = "Clean the gauge, run `fluxgauge drift`, and refit if it says so."
    return _rule(name, title, advice, selection, _DRIFT_S, "outside_range", limit).for_val("1h")


def group() -> RuleGroup:
    both = f'SELECT last("flags") & {_FAULTS} FROM "{GAUGE.name}", "{WEATHER.name}"'
    rise = 'last("t_water_out") - last("t_water_in")'
    rules = [
        _rule(
            "silent",
            "Silent node",
            "The node is offline or, if none is named, no bridge is. Run `fluxgauge doctor`.",
            select('last("online")', STATUS),
            *(_STATUS_S, "lt", 1),
        ).no_data_state("Alerting"),
        _rule(
            "safe-mode",
            "Node in safe mode",
            "The node is online and does not measure. Run `fluxgauge node check`.",
            select('last("safe_mode")', STATUS),
            *(_STATUS_S, "gt", 0),
        ),
        _rule(
            "sensor",
            "Sensor fault",
            "A sensor or its chip gives no valid reading. `fluxgauge status` names the flags.",
            f"{both} WHERE $timeFilter",
            *(_RECORD_S, "gt", 0),
        ),
        _rule(
            "weather",
            "Stale weather",
            "The gauge has no fresh wind or sky temperature. Check the weather node or feed.",
            select(f'last("flags") & {flags.NO_WIND | flags.NO_SKY}', GAUGE),
            *(_RECORD_S, "gt", 0),
        ).for_val("5m"),
        _rule(
            "water-hot",
            "Cooling water too hot",
            "The outlet is over its limit. Take the beam off the gauge and check the cooler.",
            select(f'last("t_water_out") - {ZERO_CELSIUS}', GAUGE),
            *(_RECORD_S, "gt", 50),
        ).for_val("0s"),
        _rule(
            "water-flow",
            "Cooling water not flowing",
            "Outlet and inlet differ too much. Take the beam off the gauge and check the pump.",
            # The conditions make both temperatures come from one record.
            select(rise, GAUGE, '"t_water_in" > 0', '"t_water_out" > 0'),
            *(_RECORD_S, "outside_range", 3),
        ).for_val("1m"),
        _drift("offset", "Drift of the night-time offset", "night_offset", "", 10),
        _drift("gain", "Drift of the gain", "gain_error", " * 100", 2),
        _rule(
            "journal",
            "Journal nearly full",
            "The node gets no receipts, and will soon lose records. Run `fluxgauge doctor`.",
            select('last("journal_percent")', STATUS),
            *(_STATUS_S, "gt", 80),
        ),
    ]
    return alerting.RuleGroup(_GROUP).folder_uid(UID).interval(30).rules(list(rules)).build()
