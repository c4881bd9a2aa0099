"""Low-flux correction for water-cooled heat flux gauges.

The names in `__all__`, here and in `fluxgauge.mapping` and `fluxgauge.readers.maps`, are the public
interface. `docs/python.md` shows their use. Each is imported when it is first asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .bridge.service import Bridge as Bridge
    from .calibration.apply import correct as correct
    from .calibration.apply import flag_names as flag_names
    from .calibration.result import Calibration as Calibration
    from .calibration.series import Series as Series
    from .calibration.tables import sky_temperature as sky_temperature
    from .errors import FluxgaugeError as FluxgaugeError
    from .errors import InputError as InputError
    from .exchange.exporting import gauge_tables as gauge_tables
    from .exchange.exporting import weather_tables as weather_tables
    from .exchange.import_log import undo_import as undo_import
    from .exchange.importing import import_series as import_series
    from .fitting.fit import Fit as Fit
    from .fitting.fit import fit as fit
    from .following.service import Following as Following
    from .measurement.marks import Run as Run
    from .measurement.marks import add_run as add_run
    from .measurement.marks import list_runs as list_runs
    from .measurement.marks import remove_run as remove_run
    from .measurement.marks import stop_run as stop_run
    from .nodes.check import check as check
    from .nodes.install import install as install
    from .nodes.push import push as push
    from .nodes.push import rollback as rollback
    from .nodes.sampling import configure as configure
    from .nodes.update import update as update
    from .plant.doctor import examine as examine
    from .plant.grafana_api import provision_grafana as provision_grafana
    from .plant.provision import provision as provision
    from .readers.calibration_file import read_calibration as read_calibration
    from .readers.calibration_file import write_calibration as write_calibration
    from .readers.options import ReadOptions as ReadOptions
    from .readers.series import read_series as read_series
    from .recalibration.drift_check import check_drift as check_drift
    from .recalibration.recompute import recompute as recompute
    from .recalibration.refit import fit_site as fit_site
    from .report.certificate import write_certificate as write_certificate
    from .report.run_page import write_run_report as write_run_report
    from .runs.summary import measure_run as measure_run
    from .site.creation import create_site as create_site
    from .site.node_sections import Gauge as Gauge
    from .site.revisions import history as history
    from .site.site_file import Site as Site
    from .site.site_file import load_site as load_site
    from .upkeep.backup import backup as backup
    from .upkeep.backup import restore as restore
    from .upkeep.pruning import prune as prune
    from .upkeep.site_status import status as status

__version__ = "0.2.0"

_HOMES = {
    "upkeep.backup": "backup restore",
    "exchange.import_log": "undo_import",
    "upkeep.pruning": "prune",
    "recalibration.drift_check": "check_drift",
    "exchange.exporting": "gauge_tables weather_tables",
    "exchange.importing": "import_series",
    "recalibration.recompute": "recompute",
    "recalibration.refit": "fit_site",
    "measurement.marks": "Run add_run list_runs remove_run stop_run",
    "runs.summary": "measure_run",
    "upkeep.site_status": "status",
    "bridge.service": "Bridge",
    "following.service": "Following",
    "calibration.apply": "correct flag_names",
    "calibration.tables": "sky_temperature",
    "fitting.fit": "Fit fit",
    "calibration.result": "Calibration",
    "calibration.series": "Series",
    "errors": "FluxgaugeError InputError",
    "nodes.check": "check",
    "nodes.install": "install",
    "nodes.push": "push rollback",
    "nodes.sampling": "configure",
    "nodes.update": "update",
    "plant.doctor": "examine",
    "plant.grafana_api": "provision_grafana",
    "plant.provision": "provision",
    "readers.calibration_file": "read_calibration write_calibration",
    "readers.options": "ReadOptions",
    "readers.series": "read_series",
    "report.certificate": "write_certificate",
    "report.run_page": "write_run_report",
    "site.creation": "create_site",
    "site.node_sections": "Gauge",
    "site.revisions": "history",
    "site.site_file": "Site load_site",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a misspelt name would pass a user's type check

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'fluxgauge' has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOME_OF[name]}", __name__), name)
