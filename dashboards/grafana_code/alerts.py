"""The alert rules in Grafana's form. Each gives an alert for each node, in its label `node`."""

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange, RuleGroup
from grafana_foundation_sdk.models.common import DataSourceRef

from fluxgauge.site.alert_rules import RULES, Rule

from .influxql import UID, Query, has_value

_GROUP = "gauges"
_EXPRESSIONS = "__expr__"


def _selection(rule: Rule) -> str:
    table, value, conditions = rule.tables[0], f'last("{rule.field}")', []
    if rule.median:
        value, conditions = f'median("{rule.field}")', ['"rev" > 0', has_value(table, rule.field)]
    if isinstance(rule.less, str):
        # The conditions make both values come from one record.
        value += f' - last("{rule.less}")'
        conditions = [f'"{name}" > 0' for name in (rule.less, rule.field)]
    elif rule.less:
        value += f" - {rule.less}"
    value += f" & {rule.mask}" * bool(rule.mask) + f" * {rule.scale}" * (rule.scale != 1)
    tables = ", ".join(f'"{table.name}"' for table in rule.tables)
    return f"SELECT {value} FROM {tables} WHERE {' AND '.join([*conditions, '$timeFilter'])}"


def _rule(rule: Rule) -> alerting.Rule:
    source, expressions = DataSourceRef("influxdb", UID), DataSourceRef(_EXPRESSIONS, _EXPRESSIONS)
    limits = [-rule.limit, rule.limit] if rule.test == "outside_range" else [rule.limit]
    evaluator = expr.ExprTypeThresholdConditionsEvaluator().type(rule.test).params(limits)
    query = Query(f'{_selection(rule)} GROUP BY "node"', datasource=source)
    reduce = expr.TypeReduce().ref_id("B").datasource(expressions).expression("A").reducer("last")
    threshold = expr.TypeThreshold().ref_id("C").datasource(expressions).expression("B")
    threshold.conditions([expr.ExprTypeThresholdConditions().evaluator(evaluator)])
    span, no_span = RelativeTimeRange(rule.seconds, 0), RelativeTimeRange(0, 0)
    steps = (("A", UID, query, span), ("B", _EXPRESSIONS, reduce, no_span))
    return (
        alerting.Rule(rule.title)
        .uid(f"{UID}-{rule.name}")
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
        .for_val(rule.hold)
        # With no data at all, the rule for silent nodes speaks for the rest.
        .no_data_state("Alerting" if rule.on_no_data else "OK")
        .exec_err_state("Error")
        .annotations({"summary": rule.advice})
    )


def group() -> RuleGroup:
    rules = [_rule(rule) for rule in RULES]
    return alerting.RuleGroup(_GROUP).folder_uid(UID).interval(30).rules(list(rules)).build()
