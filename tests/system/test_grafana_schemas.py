"""The shipped JSON against Grafana's own schemas, from grafana-foundation-sdk."""

import json

import pytest
from jsonschema import Draft7Validator

from grafana_code.files import FOLDER, contents

BOARDS = ("target", "gauge", "calibration", "fleet")


def shipped(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


def any_value(part):
    """The export wrote Grafana's `any` as an object. A matcher's options, for one, are a name."""
    is_any = part.get("type") == "object" and part.get("additionalProperties") == {}
    if part.get("oneOf", [None])[-1] == {}:  # a name or an object, where it does mean an object
        return {"type": ["string", "object"]}
    return {} if is_any and "properties" not in part else part


@pytest.fixture
def faults(shared):
    def find(content, schema, definition):
        text = (shared / "grafana" / f"{schema}.jsonschema.json").read_text("utf-8")
        whole = json.loads(text, object_hook=any_value)
        validator = Draft7Validator(whole | {"$ref": f"#/definitions/{definition}"})
        return [
            f"{error.json_path}: {error.message[:200]}" for error in validator.iter_errors(content)
        ]

    return find


def test_the_committed_json_is_what_the_code_makes():
    committed = {path.name: path.read_text("utf-8") for path in FOLDER.iterdir()}
    assert committed == contents(), "run `make dashboards`"


@pytest.mark.parametrize("name", BOARDS)
def test_a_dashboard_is_valid(faults, name):
    assert faults(shipped(name), "dashboard", "Dashboard") == []
    assert faults(shipped(name) | {"colour": 1}, "dashboard", "Dashboard")


@pytest.mark.parametrize("name", BOARDS)
def test_each_panels_options_are_valid(faults, name):
    for panel in shipped(name)["panels"]:
        kind = panel["type"].replace("-", "")
        assert faults(panel["options"], kind, "Options") == [], panel["title"]
        if custom := panel["fieldConfig"]["defaults"].get("custom"):
            assert faults(custom, kind, "FieldConfig") == [], panel["title"]


def test_the_rules_and_their_expressions_are_valid(faults):
    group = shipped("alerts")
    assert faults(group, "alerting", "RuleGroup") == []
    for rule in group["rules"]:
        _, reduce, threshold = (step["model"] for step in rule["data"])
        assert faults(reduce, "expr", "TypeReduce") == []
        assert faults(threshold, "expr", "TypeThreshold") == []
