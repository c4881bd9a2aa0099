import uuid
from contextlib import ExitStack

import pytest

from fluxgauge.store.influx import InfluxStore
from fluxgauge.store.influx_server import InfluxAccess
from support.influx import ORG, TOKEN, Influx, LaterVersion


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    with Influx(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def influx_store(real):
    """Opens a store on a new database of the given version. `front` is the shim, if any."""
    with ExitStack() as stack:

        def opened(version, **changes):
            access = {"url": real.url, "database": f"db-{uuid.uuid4().hex}"}
            front = None
            if version != "1.6":
                front = stack.enter_context(LaterVersion(real, version))
                access |= {"url": front.url, "secret": TOKEN}
                access |= {"username": "writer"} if version.startswith("1") else {"org": ORG}
            store = stack.enter_context(InfluxStore(InfluxAccess(**access | changes)))
            store.front, store.database = front, store.server.access.database
            return store

        yield opened
