"""The specification's page, schemas and vectors agree with the code and with one another."""

import contextlib
import hmac
import json
import re
import runpy
from pathlib import Path

import jsonschema
import pytest

from fluxgauge_protocol import commands, fields, flags, records, signing, status, topics, updates
from support import interpreter

FOLDER = Path(__file__).parents[2] / "protocol"
PAGE = (FOLDER / "README.md").read_text("utf-8")
VECTORS = json.loads((FOLDER / "vectors.json").read_text())
KEY = bytes(32)
KINDS = ("record", "receipt", "calibration", "settings", "weather", "status", "ask_time", "time")
EXAMPLES = dict(
    zip(KINDS, map(json.loads, re.findall(r"```json(.*?)```", PAGE, re.S)), strict=False)
)
EXAMPLES["gone"] = {"v": 1, "boot": 7, "link": 2}
UNSIGNED = {
    "record": records.decode_record,
    "weather": records.decode_weather,
    "status": status.decode_status,
    "gone": status.decode_gone,
    "ask_time": commands.decode_time_question,
}
SIGNED = {
    "receipt": commands.decode_receipt,
    "time": commands.decode_time,
    "calibration": commands.SignedCalibration,
    "settings": commands.SignedSettings,
}


def schema(kind):
    content = json.loads((FOLDER / "schemas" / f"{kind}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(content)
    return jsonschema.Draft202012Validator(content)


def accepted(kind, message):
    body, topic = json.dumps(message).encode(), topics.node("roof", "g1", kind)
    with contextlib.suppress(fields.MessageError):
        if kind in SIGNED:
            SIGNED[kind](KEY, topic, signing.sign(KEY, topic, body))
        else:
            UNSIGNED[kind](body)
        return True
    return False


def spoilt(message):
    for key, value in message.items():
        yield {k: v for k, v in message.items() if k != key}
        for other in (None, -1000, 10**13, "", [], "é"):
            yield message | {key: other}
        if isinstance(value, dict) and key == "model":
            yield from (
                message | {key: m}
                for m in spoilt(value)
                if "sky_estimated" not in m or m["sky_estimated"] is False
            )


def test_the_vectors_pass_on_cpython():
    assert runpy.run_path(interpreter.ON_NODE / "vectors.py")["check"](VECTORS) == 32


def test_the_vectors_pass_on_micropython(on_node):
    assert on_node("vectors", "check", VECTORS) == 32


@pytest.mark.parametrize("kind", EXAMPLES)
def test_schema_and_decoder_accept_and_refuse_the_same_messages(kind):
    valid = schema(kind).is_valid
    assert valid(EXAMPLES[kind]) and accepted(kind, EXAMPLES[kind])
    for message in spoilt(EXAMPLES[kind]):
        assert valid(message) == accepted(kind, message), message


def test_what_is_encoded_follows_the_schemas():
    record = EXAMPLES["record"]
    assert json.loads(records.encode_record(record)) == record
    station = record | dict.fromkeys(records.VALUES["weather"], float("nan")) | {"role": "weather"}
    schema("record").validate(json.loads(records.encode_record(station)))
    schema("weather").validate(json.loads(records.encode_weather(station)))
    for case in VECTORS["signed"]:
        schema("signed").validate(payload := json.loads(case["payload"]))
        schema(case["kind"]).validate(payload["msg"])


def test_an_updates_messages_follow_the_schema_and_fit_the_limit():
    content, topic = bytes(range(256)) * 20, topics.node("s" * 32, "n" * 32, topics.UPDATE)
    offer = updates.offer_body(7, "pico_w", "00" * 16, content, b"sealed")
    for body in (offer, updates.piece_body(7, content, 1024)):
        schema("update").validate(json.loads(body))
        assert len(signing.sign(KEY, topic, body)) < fields.MAX_BYTES
    for example in re.findall(r"```json(.*?)```", PAGE.partition("## Updates")[2], re.S):
        schema("update").validate(json.loads(example))


def test_an_extended_model_follows_the_schema():
    message = EXAMPLES["calibration"] | {"model": VECTORS["model"] | VECTORS["extension"]}
    assert schema("calibration").is_valid(message) and accepted("calibration", message)
    for extended in spoilt(VECTORS["extension"]["extended"]):
        message["model"]["extended"] = extended
        assert schema("calibration").is_valid(message) == accepted("calibration", message), extended


def test_the_page_names_each_flag_at_its_bit():
    rows = re.findall(r"^\| ([\d, ]+) \| (.*?) \|", PAGE, re.M)
    listed = {
        name.strip("`"): 1 << int(bit)
        for bits, names in rows
        for bit, name in zip(bits.split(", "), names.split(", "), strict=True)
    }
    assert listed == {name: getattr(flags, name.upper()) for name in flags.NAMES}
    assert flags.names(sum(listed.values())) == list(listed)


@pytest.mark.parametrize("length", [0, 32, 64, 65, 131])
def test_hmac_equals_the_standard_librarys(length):
    key = bytes(range(length))
    assert signing.hmac_sha256(key, b"data") == hmac.digest(key, b"data", "sha256")


@pytest.mark.parametrize("name", ["", "a/b", "+", "#", "-a", "a" * 33, "é", "a\n"])
def test_an_id_cannot_change_the_shape_of_a_topic(name):
    with pytest.raises(ValueError, match="not a valid id"):
        topics.node("roof", name, topics.RECORD)
