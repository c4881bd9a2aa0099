"""Puts a site's data source, folder, dashboards and alert rules into a running Grafana."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..errors import FluxgaugeError, InputError
from ..site.keys import credential
from ..site.server_trust import authority_file
from ..site.site_file import Site
from .grafana_content import GrafanaContent, Json, reader_secret

_WAIT_S = 30


class GrafanaError(FluxgaugeError):
    """Grafana cannot be reached, or refuses what it is given."""


class NoClientError(GrafanaError):
    """The extra that speaks to Grafana is not installed."""


@dataclass(frozen=True)
class Provisioned:
    url: str  # of the folder
    dashboards: list[str]
    alerts: list[str]
    warnings: list[str]


class _Grafana:
    def __init__(self, site: Site) -> None:
        if site.grafana is None:
            raise InputError('Add [grafana] to the site file, with url = "http://127.0.0.1:3000".')
        self.content, self.settings = GrafanaContent(site), site.grafana
        try:
            from grafana_client.api import GrafanaApi
        except ImportError:
            raise NoClientError(
                "This needs the extra `grafana`. Run: pip install 'grafana-client<6'"
            ) from None
        name = self.settings.username
        self._key = "grafana_password" if name else "grafana_token"
        secret = credential(site, self._key, needed=True)
        self.reader, self.warnings = reader_secret(site)
        self._secrets = [text for text in (secret, self.reader) if text]
        verify = str(authority_file(site, self.settings.tls_ca)) if self.settings.tls_ca else True
        make: Any = GrafanaApi
        self.api = make((name, secret) if name else secret, verify=verify, timeout=_WAIT_S)
        # Its own joining of the parts breaks on a path, and on an IPv6 address.
        self.api.client.url = f"{self.settings.url}/api"

    def error(self, problem: str) -> GrafanaError:
        for secret in self._secrets:
            problem = problem.replace(secret, "***")
        return GrafanaError(f"Grafana at {self.settings.url}: {' '.join(problem.split())[:600]}")

    def call(
        self, what: str, method: Callable[..., Any], *given: Any, may_lack: bool = False
    ) -> Json | None:
        """The answer to a request that concerns `what`. With `may_lack`, None for a 404."""
        from grafana_client.client import GrafanaException

        try:
            answer = method(*given)
        except GrafanaException as error:
            if error.status_code == 404 and may_lack:
                return None
            if error.status_code in (401, 403):
                raise self.error(
                    f"access to {what} was refused (HTTP {error.status_code}). Check username "
                    f"under [grafana] and {self._key} in the keys file. It needs the Admin role."
                ) from None
            said = error.response.get("message") if isinstance(error.response, dict) else None
            raise self.error(f"{what} failed: {said or error.message}") from None
        except ValueError:
            answer = None
        except OSError as error:
            cause = "TLS failed" if "SSL" in type(error).__name__ else "no answer"
            raise self.error(
                f"{cause}. Start it, or check url and tls_ca under [grafana]."
            ) from None
        if not isinstance(answer, dict):
            raise self.error("what answers there is not Grafana. Check url under [grafana].")
        return answer

    def source(self) -> Json | None:
        find = self.api.datasource.get_datasource_by_uid
        return self.call("the data source", find, self.content.uid, may_lack=True)

    def has_rule(self, rule: Json) -> bool:
        find = self.api.alertingprovisioning.get_alertrule
        return self.call("the alert rules", find, rule["uid"], may_lack=True) is not None

    def check_source(self) -> None:
        self.call("its query to InfluxDB", self.api.datasource.health, self.content.uid)


@contextmanager
def _connected(site: Site) -> Iterator[_Grafana]:
    grafana = _Grafana(site)
    try:
        yield grafana
    finally:
        grafana.api.client.s.close()


def _put_source(grafana: _Grafana, url: str) -> None:
    sources, source = grafana.api.datasource, grafana.content.source(url, grafana.reader)
    if (old := grafana.source()) is None:
        grafana.call("making the data source", sources.create_datasource, source)
    elif old.get("readOnly"):
        raise grafana.error(
            "it takes this site from provisioning files, and so needs nothing from this command. "
            "To renew them, run `fluxgauge provision` and restart Grafana."
        )
    else:
        update = sources.update_datasource_by_uid
        grafana.call("renewing the data source", update, source["uid"], source)


def provision_grafana(site: Site) -> Provisioned:
    """Makes the data source, folder, dashboards and alerts in a running Grafana.

    Run again, it replaces what it made before, with any edits to it.

    Args:
        site: The site, from `load_site`.

    Returns:
        The folder's URL, the dashboards and alerts that were made, and `warnings`.

    Raises:
        FluxgaugeError: Grafana cannot be reached or refuses, or the extra `grafana` is not
            installed.
    """
    with _connected(site) as grafana:
        api, content, call = grafana.api, grafana.content, grafana.call
        _put_source(grafana, grafana.settings.store_url or str(site.store.url))
        if call("the folder", api.folder.get_folder, content.uid, may_lack=True) is None:
            call("making the folder", api.folder.create_folder, content.title, content.uid)
        boards, group = content.dashboards(), content.rule_group()
        for board in boards:
            body = {"dashboard": board, "folderUid": content.uid, "overwrite": True}
            call(f"saving {board['title']}", api.dashboard.update_dashboard, body)
        alerting = api.alertingprovisioning
        # Some releases take a uid in a group for that of a rule which exists.
        for rule in group["rules"]:
            if not grafana.has_rule(rule):
                call(f"making the rule {rule['title']}", alerting.create_alertrule, rule)
        call("saving the rules", alerting.update_rule_group, content.uid, group["title"], group)
        try:
            grafana.check_source()
        except GrafanaError as error:
            grafana.warnings.append(f"{error} If it needs another address, set store_url.")
    return Provisioned(
        f"{grafana.settings.url}/dashboards/f/{content.uid}",
        [board["title"] for board in boards],
        [rule["title"] for rule in group["rules"]],
        grafana.warnings,
    )


def check_grafana(site: Site) -> str:
    """Says what it holds. Raises GrafanaError if it lacks a part, or cannot read InfluxDB."""
    with _connected(site) as grafana:
        lacks = [] if grafana.source() else ["the data source"]
        boards, rules = grafana.content.dashboards(), grafana.content.rule_group()["rules"]
        find = grafana.api.dashboard.get_dashboard
        for board in boards:
            if grafana.call("the dashboards", find, board["uid"], may_lack=True) is None:
                lacks.append(f"the dashboard {board['title']}")
        lacks += [f"the rule {rule['title']}" for rule in rules if not grafana.has_rule(rule)]
        if lacks:
            raise grafana.error(f"it lacks {lacks[0]}. Run `fluxgauge grafana provision`.")
        grafana.check_source()
    return f"It reads InfluxDB, and has {len(boards)} dashboards and {len(rules)} alert rules."
