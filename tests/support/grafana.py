"""A stand-in for Grafana's HTTP API, with the routes, rules and status codes that it documents."""

import base64
import json
import re
import urllib.error
import urllib.parse
import urllib.request

from support.influx import StandIn

_UID = re.compile(r"[\w-]{1,40}")
_RULE_KEYS = {"condition", "data", "execErrState", "folderUID", "for", "noDataState", "orgID"}
_NOT_FOUND = 404, {"message": "not found"}


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


class Grafana(StandIn):
    """`authorization` is the header that it accepts. `root` is the path that it is served under."""

    def __init__(self, root=""):
        super().__init__()
        self.root, self.authorization = root, None
        self.url += root
        self.sources, self.folders, self.boards, self.rules, self.groups = {}, {}, {}, {}, {}

    def answer(self, request):
        if request.headers.get("Authorization") != self.authorization:
            return 401, {"message": "Unauthorized"}
        body = [json.loads(request.body)] if request.body else []
        for route, handler in {
            "GET datasources/uid/{}": lambda uid: self._get(self.sources, uid),
            "GET datasources/uid/{}/health": self._health,
            "POST datasources": lambda new: self._add(self.sources, new, "name"),
            "PUT datasources/uid/{}": self._renew_source,
            "GET folders/{}": lambda uid: self._get(self.folders, uid),
            "POST folders": lambda new: self._add(self.folders, new, "title"),
            "GET dashboards/uid/{}": lambda uid: self._get(self.boards, uid),
            "POST dashboards/db": self._save_board,
            "GET v1/provisioning/alert-rules/{}": lambda uid: self._get(self.rules, uid),
            "POST v1/provisioning/alert-rules": self._add_rule,
            "PUT v1/provisioning/folder/{}/rule-groups/{}": self._replace_group,
        }.items():
            pattern = route.replace(" ", f" {self.root}/api/").replace("{}", "([^/]+)")
            if match := re.fullmatch(pattern, f"{request.command} {request.route}"):
                return handler(*match.groups(), *body)
        return _NOT_FOUND

    def _get(self, kept, uid):
        if uid not in kept:
            return _NOT_FOUND
        return 200, {key: value for key, value in kept[uid].items() if key != "secureJsonData"}

    def _add(self, kept, new, unique):
        if not _UID.fullmatch(new["uid"]):
            return 400, {"message": "uid contains illegal characters, or is too long"}
        if new["uid"] in kept or any(old[unique] == new[unique] for old in kept.values()):
            return 409, {"message": f"one with the same {unique} or uid already exists"}
        kept[new["uid"]] = new
        return 200, {"uid": new["uid"]}

    def _renew_source(self, uid, new):
        if self.sources[uid].get("readOnly"):
            return 403, {"message": "Cannot update read-only data source"}
        self.sources[uid] = new
        return 200, {"message": "Datasource updated"}

    def _health(self, uid):
        """As Grafana does, it asks the database for its measurements."""
        source = self.sources[uid]
        options, secrets = source["jsonData"], source["secureJsonData"]
        headers = {}
        if source.get("basicAuth"):
            headers["Authorization"] = basic(source["basicAuthUser"], secrets["basicAuthPassword"])
        if name := options.get("httpHeaderName1"):
            headers[name] = secrets["httpHeaderValue1"]
        query = urllib.parse.urlencode({"db": options["dbName"], "q": "SHOW measurements"})
        request = urllib.request.Request(f"{source['url']}/query?{query}", headers=headers)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(request, timeout=30) as response:
                problem = json.load(response)["results"][0].get("error")
        except urllib.error.URLError as error:
            problem = str(error)
        if problem:
            return 400, {"status": "ERROR", "message": f"{problem} error performing influxQL query"}
        return 200, {"status": "OK", "message": "datasource is working"}

    def _save_board(self, body):
        uid = body["dashboard"]["uid"]
        if body["folderUid"] not in self.folders or not _UID.fullmatch(uid):
            return 400, {"message": "folder not found, or uid not valid"}
        if body["dashboard"].get("id") is not None:
            return 404, {"message": "Dashboard not found"}
        if uid in self.boards and not body.get("overwrite"):
            return 412, {"status": "version-mismatch", "message": "changed by someone else"}
        self.boards[uid] = body
        return 200, {"status": "success", "uid": uid}

    def _add_rule(self, rule):
        if not rule.keys() >= _RULE_KEYS or rule["folderUID"] not in self.folders:
            return 400, {"message": "invalid alert rule"}
        if rule["uid"] in self.rules or not _UID.fullmatch(rule["uid"]):
            return 400, {"message": "a conflicting alert rule is found, or the uid is not valid"}
        self.rules[rule["uid"]] = rule
        return 201, rule

    def _replace_group(self, folder, name, group):
        if not isinstance(group["interval"], int) or group["interval"] % 10:
            return 400, {"message": "interval must be a multiple of the scheduler's 10s"}
        if any(rule["uid"] not in self.rules for rule in group["rules"]):
            return 404, {"message": "failed to update rule because could not find alert rule"}
        kept = (
            r for r in self.rules.values() if (r["folderUID"], r["ruleGroup"]) != (folder, name)
        )
        self.rules = {rule["uid"]: rule for rule in (*kept, *group["rules"])}
        self.groups[folder, name] = group["interval"]
        return 200, group
