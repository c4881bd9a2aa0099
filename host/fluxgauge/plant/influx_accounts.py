"""The database and accounts of the InfluxDB 1.x that Compose runs.

Its image sets them up only while its volume is empty, and Compose keeps the volume.
"""

from contextlib import closing
from dataclasses import replace

from ..errors import InputError, StoreError
from ..site.keys import credential
from ..site.site_file import Site
from ..site.stores import influx_access
from ..store import influx_database
from ..store.influx_server import InfluxServer
from .grafana_content import reader_secret

ADMIN = "_admin"  # which the site file cannot give to another account


def grants(site: Site) -> list[str]:
    rights = (("ALL", site.store.username), ("READ", site.store.reader))
    return [f'GRANT {right} ON "{site.database}" TO "{to}"' for right, to in rights if to]


def _as_admin(site: Site) -> InfluxServer | None:
    password = site.store.username and credential(site, "influx_admin_password")
    return (
        InfluxServer(replace(influx_access(site), username=ADMIN, secret=password))
        if password
        else None
    )


def refusal_cause(site: Site, error: StoreError) -> str:
    """The error, or if the server refused the site's account, the reason behind that."""
    if "access was refused" not in str(error) or not (admin := _as_admin(site)):
        return str(error)
    with closing(admin):
        if admin.get("/query", q="SHOW USERS").status == 200:
            return f"{error} If the site file has changed, `fluxgauge store accounts` applies that."
    return (
        "InfluxDB refuses this site's account and its administrator's, so it was set up with other "
        "keys. Compose keeps its volume from an earlier site of the same name. Put that site's "
        "keys back, give this site another name, or delete the old records with "
        "`docker compose --project-directory plant down --volumes`."
    )


def apply_accounts(site: Site) -> list[str]:
    """Makes the database and the accounts as the site file has them, and gives their names."""
    if not (admin := _as_admin(site)):
        raise InputError(
            "This needs an InfluxDB that `fluxgauge provision` set up, with influx_admin_password "
            "in the keys file."
        )
    accounts = {str(site.store.username): credential(site, "influx_password", needed=True)}
    accounts |= {site.store.reader: reader_secret(site)[0]} if site.store.reader else {}
    with closing(admin):
        users = admin.series(admin.get("/query", q="SHOW USERS"))
        known = {row[0] for series in users for row in series.get("values", ())}
        influx_database.create(admin)
        for name, password in accounts.items():
            quoted = "'" + str(password).replace("\\", "\\\\").replace("'", "\\'") + "'"
            verb = (
                f'SET PASSWORD FOR "{name}" ='
                if name in known
                else f'CREATE USER "{name}" WITH PASSWORD'
            )
            admin.series(admin.run(f"{verb} {quoted}"))
        for statement in grants(site):
            admin.series(admin.run(statement))
    return list(accounts)
