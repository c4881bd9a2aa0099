"""A plant on loopback: Mosquitto and InfluxDB, each set up from what `provision` writes."""

import copy
import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd

from fluxgauge.plant.provision import provision
from fluxgauge.site.creation import PLANT, create_site
from fluxgauge.site.keys import secret
from support.influx import Influx
from support.ports import free_port
from support.servers import Server, eventually, program


class ProvisionedBroker(Server):
    def __init__(self, folder, config, port):
        super().__init__(folder)
        self.config, self.port = config, port

    def command(self):
        return [program("mosquitto"), "-c", self.config]


def read_environment(path):
    return dict(line.split("=", 1) for line in path.read_text().splitlines())


def start_as_the_image_does(influx, plant):
    """The steps of the start-up script in InfluxDB's container image."""
    given = influx.environment = read_environment(plant / "influxdb.env")
    admin = given["INFLUXDB_ADMIN_USER"], given["INFLUXDB_ADMIN_PASSWORD"]
    influx.before = plant / "before-influxd.sh"
    influx.start()
    influx.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*admin))
    influx.account = admin
    for key in ("INFLUXDB_USER", "INFLUXDB_READ_USER"):
        influx.query(f"CREATE USER \"{given[key]}\" WITH PASSWORD '{given[key + '_PASSWORD']}'")
    for statement in (plant / "influxdb" / "database.iql").read_text().splitlines():
        influx.query(statement)


class Command:
    """`fluxgauge` in a process of its own."""

    def __init__(self, log, *arguments):
        self.log = log
        with open(log, "wb") as file:
            command = [sys.executable, "-m", "fluxgauge", *map(str, arguments), "--json"]
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=file)

    def says(self, text):
        def said():
            assert self.process.poll() is None, self.log.read_text()
            return text in self.log.read_text()

        eventually(said, 120)
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        printed = self.process.communicate(timeout=60)[0]
        assert self.process.returncode == 0, self.log.read_text()
        return json.loads(printed)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


class Stack(ExitStack):
    """The site is named "test". With `grafana`, a URL, the site file names that too."""

    def __init__(self, folder, gauges, grafana=None, **sections):
        super().__init__()
        self.folder, self.influx = folder, Influx(folder / "influx")
        plant = copy.deepcopy(PLANT)
        plant["broker"]["port"], plant["store"]["url"] = free_port(), self.influx.url
        plant["grafana"] = grafana and plant["grafana"] | {"url": grafana}
        self.site = create_site(folder / "site.toml", "test", gauges, plant | sections)
        self.plant = provision(folder).folder
        config = self.plant / "mosquitto" / "mosquitto.conf"
        self.broker = ProvisionedBroker(folder / "broker", config, self.site.broker.port)

    def __enter__(self):
        with ExitStack() as starting:
            starting.callback(self.influx.kill)
            starting.enter_context(self.broker)
            start_as_the_image_does(self.influx, self.plant)
            self.push(starting.pop_all())
        return self

    def run(self, name, *arguments):
        command = Command(self.folder / f"{name}.log", *arguments, "--site", self.folder)
        self.callback(command.kill)
        return command

    def read(self, statement):
        """The series of the answer, with the rights that Grafana has."""
        reader = self.site.store.reader, secret(self.site, "influx_reader_password")
        return self.influx.query(statement, self.site.database, reader)

    def table(self, name):
        """Every point of a measurement, straight from the database."""
        found = self.read(f'SELECT * FROM "{name}"')
        return pd.DataFrame(found[0]["values"], columns=found[0]["columns"]) if found else None
