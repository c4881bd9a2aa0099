"""Checks the protocol package against `protocol/vectors.json`, on either interpreter."""

from binascii import unhexlify

from fluxgauge_protocol import commands, correction, equations, fields, signing, topics, updates

SINGLE = 1 + 1e-10 == 1
INPUTS = ("gauge_flux", "t_water_in", "t_water_out", "t_air", "wind", "t_sky", "water_rate")


def inputs(case):
    return dict(zip(INPUTS, (float("nan") if value is None else value for value in case["inputs"])))


def close(found, expected):
    """On a board, a kelvin near 300 has steps of 3e-5, and each kelvin is some 25 W/m²."""
    if expected is None:
        return found != found
    return abs(found - expected) < (0.003 + 4e-7 * abs(expected) if SINGLE else 1e-5)


def check(vectors):
    """Gives the number of vectors that passed."""
    node, model = vectors["node"], correction.Model(vectors["model"])
    key = unhexlify(node["key"])
    assert signing.hmac_sha256(unhexlify(node["master_key"]), b"sign/roof/g1") == key
    for case in vectors["corrections"]:
        flux, flux_u, flags = correction.correct(
            model if case["calibrated"] else None, inputs(case), case["sky_estimated"]
        )
        assert close(flux, case["flux"]) and close(flux_u, case["flux_u"]), case
        assert flags == case["flags"], case
    extended = correction.Model(dict(vectors["model"], **vectors["extension"]))
    for case in vectors["extended_corrections"]:
        flux, flux_u, flags = correction.correct(extended, inputs(case))
        assert close(flux, case["flux"]) and close(flux_u, case["flux_u"]), case
        assert flags == case["flags"], case
    for case in vectors["sky"]:
        given = [case[name] for name in ("pir_net", "pir_case", "pir_dome", "dome_factor")]
        assert close(equations.sky_temperature(*given), case["t_sky"]), case
    for case in vectors["signed"]:
        topic, payload = topics.node("roof", "g1", case["kind"]), case["payload"].encode()
        assert signing.sign(key, topic, signing.verify(key, topic, payload)) == payload
        assert signing.digest(payload) == case["digest"]
        if case["kind"] == "receipt":
            seqs = [seq for seq in range(51) if seq != 42]
            assert commands.encode_receipts(key, topic, 7, seqs) == [payload]
        if case["kind"] == "calibration":
            assert refusal(node, case["payload"]) is None
    for case in vectors["masked"]:
        assert updates.masked(key, case["nonce"], case["text"].encode()).hex() == case["masked"]
        assert signing.key_id(key) == case["key_id"]
    for case in vectors["refused_calibrations"]:
        assert refusal(node, case["payload"]) == case["reason"], case
    return sum(len(part) for part in vectors.values() if isinstance(part, list))


def refusal(node, payload):
    topic = topics.node("roof", "g1", topics.CALIBRATION)
    try:
        offered = commands.SignedCalibration(unhexlify(node["key"]), topic, payload.encode())
        offered.check_node("gauge", node["serial"], node["sensitivity"])
        offered.check_newer(node["running_rev"])
    except fields.MessageError as error:
        return error.reason
    return None
