"""Boots the firmware, and notes outside its files what it makes, commits and is told is stored."""

import json

from fluxgauge_simboard import power_on


def note(*entry):
    with open("../ledger-%s.jsonl" % name, "a") as file:
        file.write("\n" + json.dumps(entry))  # a kill in mid-line spoils only that line


def watch():
    from fluxgauge_node.storage import backlog, journal, segments

    add, release, append = journal.Journal.add, journal.Journal.release, backlog.Backlog.append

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

    journal.Journal.add, journal.Journal.release = noted_add, noted_release
    backlog.Backlog.append = noted_append


with open("settings.json") as settings:
    name = json.load(settings)["node"]
power_on.run(watch)
