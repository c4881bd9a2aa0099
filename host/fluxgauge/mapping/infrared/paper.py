"""The infrared inverse method as Pozzobon and Salvador published it, with its misprints mended."""

import itertools
from collections.abc import Iterable

import numpy as np

from ..base import grid
from ..base.grid import Array
from .screen_balance import Screen


def pixel_by_pixel(rises: Iterable[Array], times: Array, screen: Screen) -> tuple[Array, Array]:
    """Absorbed flux and convection for each pixel: Eq. 8 to 12, by running sums."""
    capacity = screen.metal.heat_stored(screen.ambient).deriv() * screen.thickness
    conductance = screen.metal.conduction_potential(screen.ambient).deriv() * screen.thickness
    radiated = screen.radiated()
    sums: Array = np.zeros(1)
    for step, (rise, following) in zip(np.diff(times), itertools.pairwise(rises), strict=True):
        by_flux = step / capacity(rise)
        by_h = -2 * by_flux * rise
        conducted = conductance(rise) * grid.laplacian(rise, screen.target.size)
        observable = following - rise - by_flux * (conducted - radiated(rise))
        products = by_flux**2, by_flux * by_h, by_h**2, by_flux * observable, by_h * observable
        sums = sums + np.array(products)
    ff, fh, hh, fy, hy = sums
    determinant = ff * hh - fh**2
    solvable = determinant > 1e-12 * ff * hh  # a pixel that never warms says nothing of h
    determinant = np.where(solvable, determinant, 1)
    flux = np.where(solvable, (hh * fy - fh * hy) / determinant, fy / ff)
    return flux, np.where(solvable, (ff * hy - fh * fy) / determinant, np.nan)
