"""The key to sign with for each node. It follows the keys file, and what the node says."""

import logging

from ..errors import InputError
from ..files import fingerprint
from ..site.keys import Keys, keys_path
from ..site.site_file import Site

log = logging.getLogger(__name__)


class KeyRing:
    def __init__(self, site: Site) -> None:
        self._site, self._path = site, keys_path(site)
        self._version, self._keys = self._file(), Keys(site)
        self._held: dict[str, str | None] = {}
        self._known: dict[str, bytes] = {}

    def _file(self) -> object:
        return fingerprint(self._path) if self._path.exists() else None

    def refresh(self) -> None:
        try:
            if (version := self._file()) != self._version:
                self._version = version
                self._keys, self._known = Keys(self._site), {}
        except (InputError, OSError) as error:
            log.warning("The bridge goes on with the keys that it has. %s", error)

    def note(self, node: str, key_id: str | None) -> None:
        if self._held.get(node) != key_id:
            self._held[node] = key_id
            self._known.pop(node, None)

    def key(self, node: str) -> bytes:
        if not (key := self._known.get(node)):
            key = self._known[node] = self._keys.signing_key(node, self._held.get(node))
        return key
