"""The demo's page."""

import numpy as np
import pandas as pd

from ..plotting import AFTER, BEFORE, TRUTH, figure
from .pages import embedded, write_page
from .story import Story, rmse

_PHASES = ((False, BEFORE, "factory constant"), (True, AFTER, "corrected on the node"))


def _timeline(story: Story) -> str:
    shown = story.gauges[0]
    origin = shown.records.index[0]

    def days(rows: pd.DataFrame) -> np.ndarray:
        return np.asarray((rows.index - origin) / pd.Timedelta(days=1))

    with figure(8.4, 4.8) as drawn:
        flux, error = drawn.subplots(2, sharex=True, height_ratios=(3, 2))
        flux.plot(days(shown.records), shown.records["truth"], c=TRUTH, lw=0.6, label="true flux")
        for later, colour, label in _PHASES:
            rows = shown.records[shown.records["later"] == later]
            flux.plot(days(rows), rows["flux"], c=colour, lw=0.9, label=label)
            for gauge in story.gauges:
                rows = gauge.records[gauge.records["later"] == later]
                error.plot(days(rows), rows["flux"] - rows["truth"], c=colour, lw=0.4, alpha=0.7)
        for axes in (flux, error):
            axes.axvline(story.days[0], c=TRUTH, ls=":", lw=1)
        flux.set(title=f"Gauge {shown.id}", ylabel="Flux, W/m²", xlim=(0, sum(story.days)))
        error.set(
            title="All gauges", ylabel="Error, W/m²", xlabel="Days. The dotted line is the push."
        )
        drawn.legend(loc="outside upper right", ncols=3)
        return embedded(drawn)


def _scatter(story: Story) -> str:
    records = pd.concat(gauge.records for gauge in story.gauges)
    with figure(8.4, 2.8) as drawn:
        for axes, (later, colour, label) in zip(drawn.subplots(1, 2), _PHASES, strict=True):
            rows = records[records["later"] == later]
            axes.axhspan(-10, 10, color="#e4eee6", zorder=0)
            axes.plot(rows["truth"], rows["flux"] - rows["truth"], ".", c=colour, ms=1.5, alpha=0.4)
            title = f"{label.capitalize()} (the band is ±10 W/m²)"
            axes.set(title=title, xlabel="True flux, W/m²", ylabel="Error, W/m²")
        return embedded(drawn)


def write_demo_page(story: Story) -> None:
    write_page(
        story.page,
        "demo.html",
        story=story,
        rmse=rmse,
        before=rmse(story.gauges, False),
        after=rmse(story.gauges, True),
        timeline=_timeline(story),
        scatter=_scatter(story),
    )
