"""Each takes a number of records from the broker into the database, in a process of its own."""

import json
import sys
import time
import urllib.request

import paho.mqtt.client as paho
from influxdb_client import Point, WritePrecision

from fluxgauge.bridge.service import Bridge
from fluxgauge.site.site_file import load_site


def post(url, database, lines):
    """influxdb-client's own writer needs a route that InfluxDB 1.6 lacks."""
    target = f"{url}/write?db={database}&precision=ms"
    urllib.request.urlopen(target, "\n".join(lines).encode()).close()


def line(said):
    point = Point("gauge").tag("node", said.pop("node")).time(said.pop("t"), WritePrecision.MS)
    for name in said.keys() - {"v", "role"}:
        point.field(name, said[name])
    return point.to_line_protocol()


def script(site, total, batch):
    lines = []

    def take(client, _, message):
        nonlocal total
        lines.append(line(json.loads(message.payload)))
        total -= 1
        if len(lines) == batch or not total:
            post(site.store.url, site.database, lines)
            lines.clear()
        if not total:
            print("done", flush=True)
            client.disconnect()

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("fluxgauge/v1/test/node/+/record")
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = take
    client.connect(site.broker.host, site.broker.port, keepalive=600)
    client.loop_forever()


def bridge(site, total):
    with Bridge(site) as running:
        running.connection.wait()
        print("ready", flush=True)
        while running.counters.stored < total:
            time.sleep(0.02)
        print("done", flush=True)


if __name__ == "__main__":
    given, (total, *batch) = load_site(sys.argv[1]), map(int, sys.argv[2:])
    script(given, total, *batch) if batch else bridge(given, total)
