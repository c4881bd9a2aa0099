"""Mosquitto's configuration for a site: TLS, an account for each node, and access rules."""

import base64
import hashlib
import ipaddress
import itertools
import socket
from collections.abc import Iterator

from fluxgauge_protocol import topics

from ..errors import InputError
from ..site.authority import Authority
from ..site.keys import Keys, credential
from ..site.node_sections import Gauge
from ..site.site_file import Site
from .templates import PlantFolder, user_name

STATION = "_station"  # for another maker's weather station. No node can have this id.
_ITERATIONS = 1000
_SALT_BYTES = 12  # the only length that Mosquitto 2.0 reads


def address_of(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        try:
            return socket.gethostbyname(host)
        except (OSError, UnicodeError):
            raise InputError(f'The host "{host}" has no address. Check the site file.') from None


def _hosts(site: Site) -> list[str]:
    return [host for host in (site.broker.host, site.broker.node_host) if host]


def listening_addresses(site: Site) -> list[str]:
    """Only those that the site file names."""
    return list(dict.fromkeys(map(address_of, _hosts(site))))


def _node_accounts(site: Site) -> Iterator[tuple[str, str, str]]:
    """Id, user name and password. While the master key is being replaced, a node has two."""
    newest = Keys(site)
    for node, keys in itertools.product(site.senders, filter(None, (newest, newest.previous))):
        yield node, keys.broker_user(node), keys.broker_password(node)


def _passwords(site: Site) -> Iterator[str]:
    keys = Keys(site)
    accounts = {user: password for _, user, password in _node_accounts(site)}
    for name, key in ((site.broker.username, "broker_password"), (STATION, "station_password")):
        accounts[str(name)] = str(credential(site, key, needed=True))
    for name, password in accounts.items():
        salt = keys.derived("salt", name)[:_SALT_BYTES]
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        encoded = (base64.b64encode(part).decode() for part in (salt, digest))
        yield f"{name}:$7${_ITERATIONS}${'$'.join(encoded)}\n"


def _rules(site: Site) -> Iterator[str]:
    weather = topics.weather(site.name)
    yield f"user {site.broker.username}\ntopic readwrite {weather}\n"
    yield f"topic readwrite {topics.every_node(site.name, '+')}\n"
    yield f"\nuser {STATION}\ntopic write {weather}\n"
    for name, user, _ in _node_accounts(site):
        node = site.senders[name]
        yield f"\nuser {user}\n"
        yield f"topic {'read' if isinstance(node, Gauge) else 'readwrite'} {weather}\n"
        for access, kinds in (("write", topics.FROM_NODE), ("read", topics.TO_NODE)):
            yield from (f"topic {access} {topics.node(site.name, name, k)}\n" for k in kinds)


def write_broker_files(site: Site, folder: PlantFolder) -> list[str]:
    """Gives what the user should know."""
    own = folder.path / "mosquitto"
    folder.render(
        "mosquitto/mosquitto.conf",
        "mosquitto.conf",
        addresses=listening_addresses(site),
        port=site.broker.port,
        folder=own,
        user=user_name(),
    )
    folder.write("mosquitto/passwords", "".join(_passwords(site)), secret=True)
    folder.write("mosquitto/acl", "".join(_rules(site)), secret=True)
    authority, files = Authority(site), (own / "broker.pem", own / "broker.key")
    if authority.publish(site.folder / str(site.broker.tls_ca)):
        authority.issue(*files, str(site.broker.tls_name), _hosts(site))
        return []
    return [
        f"{site.broker.tls_ca} is another authority's. Have it issue a certificate for "
        f"{site.broker.tls_name}, and keep that in {files[0]} with its key in {files[1].name}."
    ]
