"""Who may use the page. A browser on this computer must not lend it to another web site."""

import hashlib
import hmac
import ipaddress
import re
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from ..errors import InputError
from ..site.keys import add_secrets, credential
from ..site.site_file import Site

_TOKEN = "page_token"
_SHORTEST_TOKEN = 16


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    return host == "localhost" or bool((address := _address(host)) and address.is_loopback)


def parse_address(text: str) -> tuple[str, int]:
    """From PORT or HOST:PORT. Port 0 is any free one."""
    match = re.fullmatch(
        r"(?:(?:\[([0-9a-fA-F:]+)\]|([\w.-]+)):)?(\d{1,5})", text.strip(), re.ASCII
    )
    if not match or int(match[3]) > 65535:
        raise InputError(f'--page "{text}" must be a port such as 8780, or HOST:PORT.')
    return (match[1] or match[2] or "127.0.0.1").lower(), int(match[3])


@dataclass(frozen=True, repr=False)
class Guard:
    host: str  # on which the page listens
    token: str | None

    @classmethod
    def of(cls, site: Site, host: str) -> "Guard":
        """Off loopback there is a token, which is added to the keys file if it has none."""
        if is_loopback(host):
            return cls(host, None)
        add_secrets(site, [_TOKEN])
        token = credential(site, _TOKEN, needed=True) or ""
        if len(token) < _SHORTEST_TOKEN:
            raise InputError(f"{_TOKEN} must have {_SHORTEST_TOKEN} characters or more.")
        return cls(host, token)

    def knows_host(self, header: str) -> bool:
        """Another name would be a stranger's, pointed at this computer."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        if "@" in header or self.token is None or is_loopback(name):
            return "@" not in header and is_loopback(name)
        own = socket.gethostname().lower()
        return bool(_address(name)) or name in (self.host, own, f"{own.partition('.')[0]}.local")

    @property
    def cookie(self) -> str:
        return hmac.new((self.token or "").encode(), b"page cookie", hashlib.sha256).hexdigest()

    def is_token(self, given: str) -> bool:
        return hmac.compare_digest(given.strip().encode(), (self.token or "").encode())

    def admits(self, cookie: str, authorization: str) -> bool:
        if self.token is None or hmac.compare_digest(cookie.encode(), self.cookie.encode()):
            return True
        return authorization.startswith("Bearer ") and self.is_token(authorization[7:])
