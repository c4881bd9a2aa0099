"""The shipped dashboards and alert rules made a site's own, and its data source."""

import hashlib
import json
import re
from typing import Any

import yaml

from ..errors import InputError
from ..files import read_settings
from ..site.alert_rules import RULES
from ..site.keys import credential
from ..site.server_trust import authority_file
from ..site.site_file import Site
from .templates import PlantFolder, shipped

Json = dict[str, Any]

URL_VARIABLE, SECRET_VARIABLE = "FLUXGAUGE_READER_URL", "FLUXGAUGE_READER_SECRET"
_SHIPPED_UID = "fluxgauge"
_BOARDS = ("target", "gauge", "calibration", "fleet")
_LIVE_S = 300
_PROVISIONING = "/etc/grafana/provisioning"


def reader_secret(site: Site) -> tuple[str | None, list[str]]:
    """The password or token that Grafana reads InfluxDB with, and what the user should know."""
    if site.store.reader:
        return credential(site, "influx_reader_password", needed=True), []
    if site.store.username:
        note = "Grafana is given an account that can write. Name another with reader under [store]."
        return credential(site, "influx_password", needed=True), [note]
    if token := credential(site, "influx_reader_token"):
        return token, []
    token = credential(site, "influx_token")
    note = "Grafana is given a token that can write. Add influx_reader_token to the keys file."
    return token, [note] if token else []


class GrafanaContent:
    """Several sites can share one Grafana. `uid` is that of the folder and the data source."""

    def __init__(self, site: Site) -> None:
        if site.store.kind != "influxdb":
            raise InputError('Grafana reads InfluxDB. Set kind = "influxdb" and url under [store].')
        self._site = site
        # A uid has at most 40 characters, and a site's name may have 32.
        self.uid = f"{_SHIPPED_UID}-{hashlib.sha256(site.name.encode()).hexdigest()[:8]}"
        self.title = f"fluxgauge {site.name}"

    def _own(self, name: str) -> Json:
        text = (shipped("json") / f"{name}.json").read_text("utf-8")
        return dict(json.loads(re.sub(f'"{_SHIPPED_UID}(?=[-"])', f'"{self.uid}', text)))

    def source(self, url: str, secret: str | None) -> Json:
        store = self._site.store
        period = self._site.sampling.milliseconds()["record_ms"]
        options: Json = {"version": "InfluxQL", "dbName": self._site.database, "httpMode": "GET"}
        options["timeInterval"] = f"{period}ms" if period % 1000 else f"{period // 1000}s"
        made: Json = {"uid": self.uid, "name": self.title, "type": "influxdb", "access": "proxy"}
        secrets = {}
        if account := store.reader or store.username:
            made |= {"basicAuth": True, "basicAuthUser": account}
            secrets["basicAuthPassword"] = secret
        elif secret:
            options["httpHeaderName1"] = "Authorization"
            secrets["httpHeaderValue1"] = f"Token {secret}"
        if store.tls_ca:
            options["tlsAuthWithCACert"] = True
            secrets["tlsCACert"] = read_settings(authority_file(self._site, store.tls_ca))
        return made | {"url": url, "jsonData": options, "secureJsonData": secrets}

    def dashboards(self) -> list[Json]:
        boards = [self._own(name) for name in _BOARDS]
        live = max(_LIVE_S, round(3 * self._site.sampling.record_seconds))
        for board in boards:
            board["templating"]["list"][0]["current"]["text"] = self.title
            for panel in board["panels"]:
                if "timeFrom" in panel and live > _LIVE_S:
                    panel["timeFrom"] = f"{live}s"
        return boards

    def rule_group(self) -> Json:
        group = self._own("alerts")
        limits = {f"{self.uid}-{rule.name}": rule.limit_at(self._site) for rule in RULES}
        for rule in group["rules"]:
            test = rule["data"][-1]["model"]["conditions"][0]["evaluator"]
            test["params"] = [-limits[rule["uid"]], limits[rule["uid"]]][-len(test["params"]) :]
        return group

    def write_files(self, folder: PlantFolder) -> None:
        """For Grafana's provisioning folder. It fills in the two variables when it starts."""
        secret = reader_secret(self._site)[0] and f"${SECRET_VARIABLE}"
        group = self.rule_group()
        only_in_api = ("folderUID", "orgID", "ruleGroup")
        rules = [{k: v for k, v in rule.items() if k not in only_in_api} for rule in group["rules"]]
        named = {"orgId": 1, "folder": self.title}
        timed = {"name": group["title"], "interval": f"{group['interval']}s"}
        boards = {"type": "file", "options": {"path": f"{_PROVISIONING}/dashboards/{self.uid}"}}
        for kind, key, entry in (
            ("datasources", "datasources", self.source(f"${URL_VARIABLE}", secret)),
            ("dashboards", "providers", {"name": self.uid} | named | boards),
            ("alerting", "groups", timed | named | {"rules": rules}),
        ):
            text = yaml.safe_dump({"apiVersion": 1, key: [entry]}, sort_keys=False)
            folder.write(f"grafana/{kind}/{self.uid}.yaml", text)
        for name, board in zip(_BOARDS, self.dashboards(), strict=True):
            text = json.dumps(board, indent=2) + "\n"
            folder.write(f"grafana/dashboards/{self.uid}/{name}.json", text)
