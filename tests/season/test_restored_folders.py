"""A site's folder is copied and put back by hand, at the worst moments."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from fluxgauge.bridge.service import Bridge
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.servers import eventually
from support.sites import client, record, stored, topic

RECORD = topic("g1", "record")
CRASH = """
import os, sys
from fluxgauge.site.site_file import load_site
from fluxgauge.site.stores import open_store
from fluxgauge.store import schema
from support.sites import record
store = open_store(load_site("."))
for first in range(int(sys.argv[1]), int(sys.argv[2]), 500):
    store.write(schema.GAUGE, [record(n, f"g{1 + n % 2}") for n in range(first, first + 500)])
os._exit(0)
"""


def crash_after_writing(first, beyond):
    script = f"import sys; sys.path[:0] = {sys.path!r}" + CRASH
    subprocess.run([sys.executable, "-c", script, str(first), str(beyond)], check=True)


def move_into_place(copy, data):
    data.rename(data.with_name("before"))
    shutil.copytree(copy, data)


def lay_over(copy, data):
    shutil.copytree(copy, data, dirs_exist_ok=True)


def delete_and_copy(copy, data):
    shutil.rmtree(data)
    shutil.copytree(copy, data)


@pytest.mark.parametrize("put_back", [move_into_place, delete_and_copy, lay_over])
def test_no_receipt_is_given_for_a_file_that_is_no_longer_the_store(site, tmp_path, put_back):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n) for n in range(10)])
    shutil.copytree(site.data_folder, tmp_path / "copy")
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n) for n in range(10, 3000)])
    later = set(range(5000, 5100))
    with Bridge(site) as bridge, client(site) as node:
        bridge.connection.wait()
        node.send(RECORD, record(4000))
        eventually(node.receipted)
        put_back(tmp_path / "copy", site.data_folder)

        def all_have_receipts():
            for seq in later - node.receipted():  # as a node does
                node.send(RECORD, record(seq))
            bridge.wait(0.3)
            return later <= node.receipted()

        eventually(all_have_receipts)
    assert set(range(10)) | later <= set(stored(site)["seq"])


def test_a_clean_copy_over_a_crashed_site_opens_whole(site, tmp_path):
    with open_store(site) as store:
        store.write(schema.GAUGE, [record(n) for n in range(1000)])
    shutil.copytree(site.folder, tmp_path / "copy")
    crash_after_writing(1000, 60_000)
    assert (site.data_folder / "series.db-wal").stat().st_size
    lay_over(tmp_path / "copy", site.folder)
    assert list(stored(site)["seq"]) == list(range(1000))
    with closing(sqlite3.connect(site.data_folder / "series.db")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert list(site.data_folder.glob("series.db-wal.stale-*")), "the log is kept"


@pytest.mark.parametrize("count", [500, 60_000])
def test_a_crashed_site_keeps_its_own_log_also_when_it_is_copied(site, tmp_path, count):
    crash_after_writing(0, count)
    shutil.copytree(site.folder, tmp_path / "copy")
    for folder in (site.folder, tmp_path / "copy"):
        assert len(stored(site.model_copy(update={"folder": folder}))) == count // 2
