"""Fits each gauge of a site to its stored records."""

from collections.abc import Iterable, Iterator
from typing import Any

from .. import instants
from ..errors import InputError
from ..fitting.fit import Fit, fit
from ..instants import Time
from ..measurement.chain import Chain
from ..site.site_file import Site
from ..site.stores import open_store
from .gauge_series import (
    latest_series,
    nothing_to_judge,
    stored_series,
)

FIT_DAYS = 30


def fit_site(
    site: Site,
    gauge_ids: Iterable[str] | None = None,
    start: "Time | None" = None,
    end: "Time | None" = None,
    **options: Any,
) -> Iterator[tuple[str, Fit | InputError]]:
    """Fits each gauge to its stored records, by default those of its last 30 days.

    Runs and events are left out, and so is all before a recoating.

    Args:
        site: The site, from `load_site`.
        gauge_ids: The gauges to take; all by default.
        start: Only records after this time count: text, a Timestamp or Unix milliseconds.
        end: Only records up to this time count.
        **options: Keyword arguments for `fit`. The position, the tilt and the azimuth are the site
            file's by default.

    Returns:
        Each gauge's id with its fit. A gauge that cannot be fitted has an InputError in its place,
        and the others go on.

    Raises:
        StoreError: The store cannot be used.
    """
    start, end = instants.between(start, end)
    with open_store(site) as store:
        chain = Chain(site, store)
        for gauge in site.chosen(gauge_ids):
            try:
                if not gauge.sees_reference:
                    raise InputError(
                        f"{gauge.id} has sees_reference = false, so the site's reference says "
                        "nothing of its flux. Fit it from files logged beside a reference."
                    )
                if start is None and end is None:
                    series = latest_series(chain, gauge, FIT_DAYS)
                else:
                    series = stored_series(chain, gauge, start, end)
                if series is None:
                    raise nothing_to_judge(chain, gauge)
                yield gauge.id, fit(series, **site.position | site.plane(gauge) | options)
            except InputError as error:
                yield gauge.id, error
