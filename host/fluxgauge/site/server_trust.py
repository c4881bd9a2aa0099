"""How the host checks the certificates of the site's servers."""

import ssl
from pathlib import Path
from typing import Any

from ..errors import InputError
from .site_file import Site


class _NamedContext(ssl.SSLContext):
    """Checks for the name that nodes check for, whatever address the host connects to."""

    name: str

    def wrap_socket(self, *given: Any, **named: Any) -> ssl.SSLSocket:
        named["server_hostname"] = self.name
        return super().wrap_socket(*given, **named)


def authority_file(site: Site, name: str) -> Path:
    """The path of a tls_ca key, once it is known to hold a certificate."""
    path = site.folder / name
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{path}: tls_ca must name a certificate in PEM form.") from None
    except (OSError, ValueError):
        raise InputError(
            f"{path}: the tls_ca file cannot be read. Put the authority's certificate there, "
            "or run `fluxgauge provision` to make the broker's."
        ) from None
    return path


def broker_context(site: Site, authority: str) -> ssl.SSLContext:
    context = _NamedContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(authority_file(site, authority))
    context.name = site.broker.tls_name or site.broker.host
    return context
