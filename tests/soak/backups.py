"""Backups of a running SQLite site, and restores under its running bridges."""

import sqlite3
import threading
from contextlib import closing, contextmanager

from fluxgauge.upkeep.backup import backup, restore
from soak.ledger import Ledger


def _rows(data):
    with closing(sqlite3.connect(data / "series.db")) as database:
        database.row_factory = sqlite3.Row
        found = [
            row for t in ("gauge", "weather") for row in database.execute(f"SELECT * FROM {t}")
        ]
    return {(r["node"], r["boot"], r["seq"]): dict(r, time=r["t"]) for r in found}


class Backups:
    """A restore drops what came after its backup. The folder that it displaces is kept, so every
    record must be in the store that was in place when it was made, or in a later one."""

    def __init__(self, rig):
        self._rig, self._taken, self._lacking = rig, 0, []
        self.turn = threading.Lock()  # a user does not push during a restore
        self.restores = []  # each displaced folder, with all that was made by then
        self._take()

    def _ledger(self):
        return Ledger(self._rig.folder / "nodes")

    def _take(self):
        folder, self._taken = self._rig.folder, self._taken + 1
        ledger = self._ledger()
        backup(folder, folder / "backup.zip")
        self._copy = restore(folder / "backup.zip", folder / f"copy-{self._taken}").path.parent
        promised = ledger.receipted - (self.restores[-1][1] if self.restores else set())
        self._lacking += promised - _rows(self._copy / "site-data").keys()

    @contextmanager
    def _backed_up(self):
        self._take()
        yield

    @contextmanager
    def _restored(self):
        self._take()
        yield
        data = self._rig.site.data_folder
        with self.turn:
            displaced = data.rename(data.with_name(f"displaced-{len(self.restores)}"))
            (self._copy / "site-data").rename(data)
        self.restores.append((displaced, set(self._ledger().made)))

    def faults(self):
        restores = {f"restore {n}": self._restored for n in range(6)}  # so that some are drawn
        return {"back up": self._backed_up} | restores

    def violations(self):
        ledger, rows = self._ledger(), _rows(self._rig.site.data_folder)
        found = [("not in a backup", key) for key in self._lacking]
        for displaced, made in reversed(self.restores):
            found += [
                ("in a displaced store", key) for key in ledger.receipted - made - rows.keys()
            ]
            rows = _rows(displaced) | rows
        return found + ledger.violations(list(rows.values()))
