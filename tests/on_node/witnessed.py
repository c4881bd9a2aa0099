"""Boots the firmware, and notes outside its files what it makes, commits and is told is stored."""

import json

from fluxgauge_simboard import wiring

wiring.install()

from fluxgauge_node import main  # noqa: E402
from fluxgauge_node.storage import backlog, journal, segments  # noqa: E402
from fluxgauge_simboard.board import Board  # noqa: E402
from fluxgauge_simboard.control import Node  # noqa: E402

add, release, append = journal.Journal.add, journal.Journal.release, backlog.Backlog.append


def note(*entry):
    with open("../ledger-%s.jsonl" % name, "a") as file:
        file.write("\n" + json.dumps(entry))  # a kill in mid-line spoils only that line


def noted_add(self, record):
    values = {key: None if value != value else value for key, value in record.items()}
    note("made", record["boot"], record["seq"], values)
    add(self, record)


def noted_release(self, boot, runs):
    note("receipted", boot, runs)
    release(self, boot, runs)


def noted_append(self, shared, entries):
    count = append(self, shared, entries)
    note("committed", shared["boot"], [[segments.seq_of(e)] * 2 for e in entries[:count]])
    return count


with open("settings.json") as settings:
    name = json.load(settings)["node"]
journal.Journal.add, journal.Journal.release = noted_add, noted_release
backlog.Backlog.append = noted_append
main.start(Board, Node)
