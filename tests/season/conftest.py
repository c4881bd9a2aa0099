"""The slips of a season. Each test acts as a user would, through the command line."""

import pytest

from support.sites import make_site


@pytest.fixture
def site(tmp_path, monkeypatch):
    """With the embedded broker and SQLite. Commands run in its folder."""
    made = make_site(tmp_path / "site")
    monkeypatch.chdir(made.folder)
    return made


@pytest.fixture
def doctor(cli):
    def findings():
        return {each["link"]: each for each in cli("doctor", "--json", ok=None).json["links"]}

    return findings
