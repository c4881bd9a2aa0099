"""The loader and the receiver, on real LittleFS. The node's side is in `on_node/updating.py`."""

import json

import pytest

from fluxgauge.nodes.bytecode import image_for
from fluxgauge_protocol import signing, updates
from support.supervised import older_image

KEY, TOPIC = bytes(range(32)), "fluxgauge/v1/test/node/g1/update"
SETTINGS = {
    "version": 2,
    "site": "test",
    "node": "g1",
    "key": KEY.hex(),
    "installed": 1780000200000,
    "board": "pico_w",
    "thermocouple": "T",
    "mains_hz": 50,
    "role": "gauge",
    "serial": "SN-g1",
    "sensitivity": 923.73,
    "sample_ms": 1000,
    "record_ms": 10000,
    "weather_max_age_ms": 120000,
    "broker": {"address": "127.0.0.1", "port": 1},
    "build": "new",
    "trial_s": 100,
}


@pytest.fixture
def updating(on_node, tmp_path):
    (tmp_path / "old.image").write_bytes(older_image("pico_w", debug=True))
    return lambda *arguments: on_node("updating", *arguments, heap="24M")


def messages(number=9, key=KEY, board="pico_w", image=None, spoil=bytes, **settings):
    image = image_for("pico_w", debug=True) if image is None else image
    sealed = updates.masked(key, "00" * 16, json.dumps(SETTINGS | settings).encode())
    content = spoil(image + sealed)
    bodies = [updates.offer_body(number, board, "00" * 16, image, sealed)]
    bodies += [updates.piece_body(number, content, at) for at in range(0, len(content), 512)]
    return [signing.sign(key, TOPIC, body).decode() for body in bodies]


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    ("image", "step"), [(b"", 1), (None, 71), pytest.param(None, 1, marks=pytest.mark.slow)]
)
def test_a_power_cut_at_any_write_leaves_a_node_that_boots_and_reports(updating, image, step):
    outcomes = updating("cut_at_every_write", messages(image=image), 0, step)
    print(outcomes)
    assert outcomes.keys() <= {"old kept", "new trial", "old rolled_back", "new kept"}
    assert len(outcomes) == 4 or step > 1


def test_only_a_receipt_for_its_own_boot_keeps_an_update(updating):
    sent, tried, back, *_, kept = updating(
        "heard", messages(), ["old receipt"], [], messages(10), ["receipt"], []
    )
    assert (sent["update_state"], tried["update_state"]) == ("restarting", "trial")
    assert back["update_state"] == "rolled_back" and back["firmware"].startswith("old")
    assert kept["update_state"] == "kept" and kept["firmware"].endswith("+new")


def test_a_replayed_update_is_not_taken_again_after_it_failed_or_after_a_later_one(updating):
    sessions = [messages(9), [], [], messages(9), messages(8), messages(5), messages(4)]
    for said in updating("heard", *sessions)[3:]:
        assert (said["update"], said["update_state"]) == (9, "rolled_back")
        assert "settings.new" not in said["files"]


def test_a_forged_update_is_ignored(updating):
    (said,) = updating("heard", forged := messages(key=b"k" * 32))
    assert (said["update"], said["ignored"]) == (5, len(forged))
    assert "image.b" not in said["files"]


@pytest.mark.parametrize(
    ("made", "reason"),
    [
        (lambda: messages(board="esp32"), "wrong_board"),
        (lambda: messages(image=image_for("pico2_w")), "wrong_board"),
        (
            lambda: messages(image=b"M\x07".join(image_for("pico_w").rsplit(b"M\x06\0", 1))),
            "bytecode",
        ),
        (lambda: messages(spoil=lambda data: data[:9000] + b"??" + data[9002:]), "checksum"),
        (lambda: messages(node="g2"), "another node's"),
    ],
)
def test_an_update_that_does_not_suit_is_refused_with_its_reason(updating, made, reason):
    said, later = updating("heard", made(), [])
    assert said["update_state"] == "refused" and reason in said["update_detail"]
    assert later["firmware"].startswith("old") and later["update_state"] == "kept"
