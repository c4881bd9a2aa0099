"""The one look of every plot."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

BEFORE = "#d1731f"
AFTER = "#1f6fb2"
TRUTH = "#222222"
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "date.converter": "concise",
    "text.parse_math": False,
}


def styled() -> AbstractContextManager[None]:
    """Returns a context in which figures are drawn and saved in the project's style."""
    return mpl.rc_context(_STYLE)


@contextmanager
def figure(width: float, height: float, *, shown: bool = False) -> Iterator[Figure]:
    """Gives a figure of so many inches. The style holds for what is drawn inside the block.

    With `shown`, pyplot knows of it, so that `pyplot.show` and notebooks display it.
    """
    with styled():
        if shown:
            from matplotlib import pyplot

            yield pyplot.figure(figsize=(width, height), layout="constrained")
        else:
            yield Figure((width, height), layout="constrained")
