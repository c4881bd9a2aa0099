import sqlite3
from contextlib import closing

import pytest

from fluxgauge.errors import StoreError
from fluxgauge.store.sqlite import SqliteStore


@pytest.mark.parametrize(
    ("change", "named"),
    [("PRAGMA application_id = 5", "another program"), ("PRAGMA user_version = 99", "newer")],
)
def test_a_database_that_is_not_ours_to_write_is_left_alone(tmp_path, change, named):
    path = tmp_path / "series.db"
    SqliteStore(path).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute(change)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=named):
        SqliteStore(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "series.db").write_text("time,flux\n" * 100)
    with pytest.raises(StoreError, match=r"series\.db: file is not a database"):
        SqliteStore(tmp_path / "series.db")
