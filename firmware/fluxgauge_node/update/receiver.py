"""Takes an update in pieces into the spare image file, checks it, and leaves it for a trial."""

import hashlib
import json
import os
import sys
from binascii import a2b_base64, hexlify

import fluxgauge_boot
from fluxgauge_protocol import fields, signing, topics
from fluxgauge_protocol.fields import MessageError
from fluxgauge_protocol.updates import MOST_BYTES, MOST_SETTINGS_BYTES, masked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from fluxgauge_protocol.fields import Message

    Updates = Any  # its module loads this one


def _spare(updates: "Updates") -> str:
    return "image.b" if updates.settings.image == "image.a" else "image.a"


def take(updates: "Updates", payload: bytes) -> None:
    """Raises MessageError for what is forged or replayed, which must not disturb a download."""
    settings = updates.settings
    message = fields.loads(signing.verify(settings.key, settings.topic(topics.UPDATE), payload))
    number = fields.integer(message, "update")
    is_offer = "data" not in message
    if number < updates.number or (number == updates.number and not updates.download):
        if is_offer and number < updates.number:
            raise MessageError(fields.REPLAYED, "a later update was offered")
        return  # the host has not yet heard how it ended
    if updates.state in ("trial", "restarting"):
        return
    try:
        if is_offer and number > updates.number:
            _begin(updates, number, message)
        elif not is_offer and number == updates.number and message.get("at") == updates.have:
            _add(updates, a2b_base64(message["data"]))
    except (OSError, ValueError, TypeError, KeyError) as error:
        known = isinstance(error, MessageError)
        why = error.args[0] if known else "%s: %r" % (fields.NOT_SAVED, error)
        updates.state, updates.detail, updates.download = "refused", fields.printable(why), None


def _begin(updates: "Updates", number: int, offer: "Message") -> None:
    updates.number, updates.have, updates.detail = number, 0, None
    fields.integer(offer, "image_bytes", 0, MOST_BYTES)
    fields.integer(offer, "settings_bytes", 1, MOST_SETTINGS_BYTES)
    _check_board(updates, offer)
    open(_spare(updates), "wb").close()
    updates.state, updates.download = "receiving", offer
    if updates.link.refused and updates.link.refused["digest"] == "update":
        updates.link.refused = None


def _check_board(updates: "Updates", stated: "Message") -> None:
    if stated.get("board") != updates.settings.board:
        raise MessageError(fields.WRONG_BOARD, "this board is " + updates.settings.board)


def _add(updates: "Updates", data: bytes) -> None:
    with open(_spare(updates), "ab") as file:
        file.write(data)
    updates.have += len(data)
    if updates.have >= updates.download["image_bytes"] + updates.download["settings_bytes"]:
        _finish(updates, updates.download)
        updates.state, updates.download = "restarting", None


def _check_image(updates: "Updates", file: "Any") -> None:
    file.seek(0)
    about = json.loads(file.read(64))
    _check_board(updates, about)
    own = bytes((77, getattr(sys.implementation, "_mpy", 6) & 255))  # "M", and the version
    for line in range(1, about["modules"] + 1):
        file.seek(64 * line + 56)
        file.seek(int(file.read(8).decode()))
        if file.read(2) != own:
            raise MessageError(fields.WRONG_BOARD, "this board runs bytecode %d" % own[1])


def _finish(updates: "Updates", offer: "Message") -> None:
    """All is read back from flash, so a bad block is found too."""
    settings, whole = updates.settings, hashlib.sha256()
    with open(_spare(updates), "rb") as file:
        while part := file.read(512):
            whole.update(part)
        if hexlify(whole.digest()).decode() != offer["sha256"]:
            raise MessageError(fields.MALFORMED, "it does not match its checksum")
        if offer["image_bytes"]:
            _check_image(updates, file)
        file.seek(offer["image_bytes"])
        new = json.loads(masked(settings.key, offer["nonce"], file.read()))
    if (new["site"], new["node"]) != (settings.site, settings.node):
        raise MessageError(fields.WRONG_GAUGE, "its settings are another node's")
    new["update"] = updates.number
    if image := _spare(updates) if offer["image_bytes"] else settings.image:
        new["image"] = image
    # What the node has saved is signed with the key of its time.
    keys = [hexlify(key).decode() for key in settings.keys]
    new["former_keys"] = [key for key in keys if key != new["key"]]
    with open("settings.part", "w") as part_file:
        part_file.write(json.dumps(new))
    os.rename("settings.part", fluxgauge_boot.NEW)
