"""Low-flux correction for water-cooled heat flux gauges.

The names in `__all__`, here and in `fluxgauge.mapping` and `fluxgauge.readers.maps`, are the public
interface. `docs/python.md` shows their use. Each is imported when it is first asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration.apply import correct as correct
    from .calibration.fitting import Fit as Fit
    from .calibration.fitting import fit as fit
    from .calibration.result import Calibration as Calibration
    from .calibration.series import Series as Series
    from .errors import FluxgaugeError as FluxgaugeError
    from .errors import InputError as InputError
    from .fleet.bridge import Bridge as Bridge
    from .fleet.doctor import examine as examine
    from .fleet.grafana_api import provision_grafana as provision_grafana
    from .fleet.new_site import create_site as create_site
    from .fleet.node_check import check as check
    from .fleet.node_install import install as install
    from .fleet.node_sections import Gauge as Gauge
    from .fleet.overview import status as status
    from .fleet.provision import provision as provision
    from .fleet.push import push as push
    from .fleet.push import rollback as rollback
    from .fleet.registry import history as history
    from .fleet.remote_settings import configure as configure
    from .fleet.site import Site as Site
    from .fleet.site import load_site as load_site
    from .fleet.transfer import gauge_tables as gauge_tables
    from .fleet.transfer import import_series as import_series
    from .fleet.transfer import weather_tables as weather_tables
    from .fleet.upkeep import check_drift as check_drift
    from .fleet.upkeep import fit_site as fit_site
    from .fleet.upkeep import recompute as recompute
    from .readers.calibration_file import read_calibration as read_calibration
    from .readers.calibration_file import write_calibration as write_calibration
    from .readers.options import ReadOptions as ReadOptions
    from .readers.series import read_series as read_series
    from .report.certificate import write_certificate as write_certificate

__version__ = "0.2.0.dev0"

_HOMES = {
    "calibration.apply": "correct",
    "calibration.fitting": "Fit fit",
    "calibration.result": "Calibration",
    "calibration.series": "Series",
    "errors": "FluxgaugeError InputError",
    "fleet.bridge": "Bridge",
    "fleet.doctor": "examine",
    "fleet.grafana_api": "provision_grafana",
    "fleet.new_site": "create_site",
    "fleet.node_check": "check",
    "fleet.node_install": "install",
    "fleet.node_sections": "Gauge",
    "fleet.overview": "status",
    "fleet.provision": "provision",
    "fleet.push": "push rollback",
    "fleet.registry": "history",
    "fleet.remote_settings": "configure",
    "fleet.site": "Site load_site",
    "fleet.transfer": "gauge_tables import_series weather_tables",
    "fleet.upkeep": "check_drift fit_site recompute",
    "readers.calibration_file": "read_calibration write_calibration",
    "readers.options": "ReadOptions",
    "readers.series": "read_series",
    "report.certificate": "write_certificate",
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
