"""What Grafana does with a query: macros and variables, series names, and alert conditions."""

import re

import pandas as pd


def expand(text, start, end, interval="1m", nodes=None):
    """`nodes` is what the variable holds. None stands for All, whose value is not escaped."""
    if nodes is None:
        pattern = ".*"
    else:
        escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", node) for node in nodes]
        pattern = escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"
    text = text.replace("${node:regex}", pattern)
    text = text.replace("$timeFilter", f"time >= {start}ms and time <= {end}ms")
    text = text.replace("$__interval", interval)
    assert not re.search(r"\$[\w{]", text), f"Grafana would leave a macro in {text}"
    return text


def _name(alias, tags, column):
    return re.sub(r"\$(?:col|tag_(\w+))", lambda m: tags[m[1]] if m[1] else column, alias)


def shown(panel, read, *span, **variables):
    """A column for each series by time, or for a table a row for each value of its tag."""
    columns, rows = {}, {}
    for target in panel["targets"]:
        for series in read(expand(target["query"], *span, **variables)):
            frame = pd.DataFrame(series["values"], columns=series["columns"]).set_index("time")
            if target["resultFormat"] == "table":
                (tag,), (row,) = series["tags"].values(), frame.to_dict("records")
                rows[tag] = row
                continue
            for column in frame:
                name = _name(target["alias"], series.get("tags"), column)
                assert name not in columns, "two series have one name"
                columns[name] = frame[column].astype(float)
    return pd.DataFrame.from_dict(rows, orient="index") if rows else pd.DataFrame(columns)


def marks(board, read, *span, layer="Revisions", **variables):
    """The time, the text and any end of each annotation."""
    (target,) = (each["target"] for each in board["annotations"]["list"] if each["name"] == layer)
    found = read(expand(target["query"], *span, **variables))
    columns = ["time", *(target[key] for key in ("textColumn", "timeEndColumn") if key in target)]
    assert [series["columns"] for series in found] in ([], [columns]), "it reads only one series"
    return sorted(tuple(row) for series in found for row in series["values"])


def firing(rule, read, now):
    """The nodes for which the condition is true. {None} if having no data makes it fire."""
    steps = {step["refId"]: step for step in rule["data"]}
    threshold = steps[rule["condition"]]["model"]
    reduce = steps[threshold["expression"]]["model"]
    query = steps[reduce["expression"]]
    assert (threshold["type"], reduce["reducer"]) == ("threshold", "last")
    assert "${" not in query["model"]["query"], "an alert has no variables"
    start = now - 1000 * query["relativeTimeRange"]["from"]
    found = read(expand(query["model"]["query"], start, now))
    if not found:
        return {None} if rule["noDataState"] == "Alerting" else set()
    values = {series["tags"]["node"]: series["values"][-1][1:] for series in found}
    assert len(values) == len(found), "two alerts have the same labels"
    ((kind, limits),) = (
        (c["evaluator"]["type"], c["evaluator"]["params"]) for c in threshold["conditions"]
    )
    tests = {
        "gt": lambda value: value > limits[0],
        "lt": lambda value: value < limits[0],
        "outside_range": lambda value: not limits[0] <= value <= limits[1],
    }
    return {node for node, (value,) in values.items() if value is not None and tests[kind](value)}
