"""Known beams, and what instruments would see of them. Nothing here uses the product's numerics."""

import itertools

import numpy as np

SIGMA = 5.670374419e-8


def cells(width, height, rows, columns):
    x = (np.arange(columns) + 0.5) * width / columns
    y = (np.arange(rows)[::-1] + 0.5) * height / rows
    return np.meshgrid(x, y)


def gaussian(x, y, centre, sigma, other=None, angle=0.0, order=1.0):
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    u, v = x - centre[0], y - centre[1]
    squared = ((c * u + s * v) / sigma) ** 2 + ((c * v - s * u) / (other or sigma)) ** 2
    return np.exp(-((squared / 2) ** order))


# Each takes x and y as shares of the target's side.
SPOTS = {
    "round": lambda x, y: gaussian(x, y, (0.5, 0.5), 0.1),
    "off centre": lambda x, y: gaussian(x, y, (0.62, 0.41), 0.09),
    "slanted": lambda x, y: gaussian(x, y, (0.45, 0.55), 0.14, 0.07, 35),
    "flat top": lambda x, y: gaussian(x, y, (0.52, 0.48), 0.14, order=2.5),
    "two spots": lambda x, y: (
        gaussian(x, y, (0.38, 0.45), 0.08) + 0.7 * gaussian(x, y, (0.62, 0.58), 0.09)
    ),
    "ring": lambda x, y: np.exp(-(((np.hypot(x - 0.5, y - 0.5) - 0.17) / 0.06) ** 2) / 2),
    "halo": lambda x, y: (
        gaussian(x, y, (0.48, 0.53), 0.07) + 0.15 * gaussian(x, y, (0.5, 0.5), 0.16)
    ),
}


def field_of_heliostats(random):
    """A spot that is the sum of a few unequal images, badly aimed."""
    centre, size = random.uniform(0.44, 0.56, 2), random.uniform(0.08, 0.12)
    images = [
        (centre + random.normal(0, 0.4 * size, 2), *size * random.uniform(0.7, 1.2, 2))
        for _ in range(random.integers(2, 7))
    ]
    looks = [(random.uniform(0, 180), random.uniform(0.85, 1.4)) for _ in images]
    return lambda x, y: sum(
        gaussian(x, y, *image, *look) for image, look in zip(images, looks, strict=True)
    )


def heat_sheet(absorbed, size, times, thickness, capacity, conductivity, h, emissivity, ambient):
    """A thin sheet by explicit finite volumes. `absorbed` is a function of time.

    `capacity` [J/m³/K] and `conductivity` are functions of kelvin. `emissivity` is both faces' sum.
    """
    sheet = np.full(absorbed(0).shape, ambient)
    dy, dx = size[1] / sheet.shape[0], size[0] / sheet.shape[1]
    stable = 0.1 * min(dx, dy) ** 2 * capacity(ambient) / conductivity(ambient)

    def rate(t, flux):
        k = conductivity(t) + 0 * t
        net = flux - 2 * h * (t - ambient) - emissivity * SIGMA * (t**4 - ambient**4)
        down = thickness * (k[1:] + k[:-1]) / 2 * (t[1:] - t[:-1]) / dy**2
        right = thickness * (k[:, 1:] + k[:, :-1]) / 2 * (t[:, 1:] - t[:, :-1]) / dx**2
        net[:-1] += down
        net[1:] -= down
        net[:, :-1] += right
        net[:, 1:] -= right
        return net / (capacity(t) * thickness)

    frames, now = [], times[0]
    for time in times:
        count = max(2, int(np.ceil((time - now) / stable)))
        step = (time - now) / count
        for at in range(count):
            flux = absorbed(now + (at + 0.5) * step)
            sheet = sheet + step * rate(sheet + step / 2 * rate(sheet, flux), flux)
        frames.append(sheet)
        now = time
    return np.array(frames)


def plate_record(
    target, beams, times, random, *, noise=0.05, h=12.0, slew=1e-6, sun=None, lag=0, path=None
):
    """Thermocouples on the paper's plate. Each beam is its onset, its spot and its watts.

    `sun` gives the share of those watts at each time, and `lag` is the thermocouples' in seconds.
    `path` gives how far the spots are from their places, in shares of the side.
    """
    from scipy.ndimage import map_coordinates
    from scipy.signal import lsim

    x, y = cells(1, 1, 70, 70)

    def moved(right=0, up=0):
        return [(at, f(x - right, y - up) * watts / f(x, y).mean() / 4) for at, f, watts in beams]

    still = moved()

    def absorbed(t):
        fluxes = moved(*path(t)) if path else still
        return (
            (sun(t) if sun else 1)
            * target.absorptivity
            * sum(q * np.clip((t - at) / slew + 0.5, 0, 1) for at, q in fluxes)
        )

    frames = heat_sheet(
        absorbed, (2, 2), times, 0.005, lambda _: 2700 * 900, lambda _: 167, h, 1.0, 303.0
    )
    places = np.array(list(target.places.values()))
    at = [(2 - places[:, 1]) * 35 - 0.5, places[:, 0] * 35 - 0.5]
    values = np.array([map_coordinates(frame, at, mode="reflect") for frame in frames])
    if lag:
        rises = values - values[0]
        values = values[0] + np.transpose([lsim(([1], [lag, 1]), r, times)[1] for r in rises.T])
    values += random.normal(0, 0.3, len(places)) + random.normal(0, noise, values.shape)
    return dict(zip(target.places, values.T, strict=True))


def steel_film(flux, size, times, *, opens=0.0, closes=np.inf, absorptivity=0.9, h=9.0):
    """Kelvin on 0.8 mm of 304L, with the properties of Eq. 13 and 14 of the infrared paper.

    `flux` may be a function of time.
    """
    return heat_sheet(
        lambda t: absorptivity * (flux(t) if callable(flux) else flux) * (opens <= t < closes),
        size,
        times,
        0.0008,
        lambda t: 7900 * (426.7 + 0.17 * t + 5.2e-5 * t * t),
        lambda t: 7.9318 + 0.023051 * t - 6.4166e-6 * t * t,
        h,
        0.79 + 0.48,
        293.15,
    )


def backed_sheet(absorbed, times, capacity, h, emissivity, backing, ambient=295.0):
    """An evenly lit sheet on a slab of 30 explicit cells. `capacity` gives J/m²/K by kelvin."""
    dx = backing["thickness_m"] / 30
    cell = backing["density_kg_m3"] * backing["specific_heat_j_kg_k"] * dx
    links = backing["conductivity_w_m_k"] / dx * np.r_[2, np.ones(29), 2]
    values, record = np.full(32, ambient), [ambient]  # the sheet, the cells, and the far side
    for start, end in itertools.pairwise(times):
        count = int(np.ceil((end - start) / min(0.02, 0.2 * cell / links[1])))
        for t in np.linspace(start, end, count, endpoint=False):
            flows, sheet = -links * np.diff(values), values[0]
            lost = h * (sheet - ambient) + emissivity * SIGMA * (sheet**4 - ambient**4) + flows[0]
            values[0] += (absorbed(t) - lost) / capacity(sheet) * (end - start) / count
            values[1:-1] -= np.diff(flows) / cell * (end - start) / count
        record.append(values[0])
    return np.array(record)


def seen_obliquely(fields, corners, shape, behind):
    """Fields [..., row, column] as a camera sees them between these corners."""
    from PIL import Image
    from scipy.linalg import null_space

    def warp(field):
        padded = np.pad(field, 3, mode="symmetric").astype(np.float32)
        rows, columns = field.shape
        square = np.array([(0, 0), (columns, 0), (columns, rows), (0, rows)]) + 3
        equations = [
            row
            for (x, y), (u, v) in zip(corners, square, strict=True)
            for row in (
                [x, y, 1, 0, 0, 0, -u * x, -u * y, -u],
                [0, 0, 0, x, y, 1, -v * x, -v * y, -v],
            )
        ]
        matrix = null_space(np.array(equations, float))[:, 0]
        how = shape[::-1], Image.Transform.PERSPECTIVE, tuple(matrix[:8] / matrix[8])
        picture = Image.fromarray(padded).transform(*how, Image.Resampling.BILINEAR)
        mask = Image.fromarray(np.pad(np.ones(field.shape, np.float32), 3)).transform(*how)
        return np.where(np.array(mask) > 0, picture, behind)

    return warp(fields) if fields.ndim == 2 else np.array([warp(field) for field in fields])


GAUGES = {
    f"HFS{number}": (2.4 + right * away, 2.4 + up * away)
    for number, (away, (right, up)) in enumerate(
        ((away, side) for away in (0.3, 0.9) for side in ((1, 1), (-1, 1), (-1, -1), (1, -1))), 1
    )
}


def photograph(spot, random, *, pixels=400, tiles=0.0, gauge_error=0.0, noise=4.0):
    """A 4.8 m target at 15 W/cd with black heads: the image, the readings and the true power."""
    x, y = cells(4.8, 4.8, pixels, pixels)
    flux = 9e4 * spot(x / 4.8, y / 4.8)
    reflectivity = random.normal(1, tiles, (16, 16)).repeat(pixels // 16, 0).repeat(pixels // 16, 1)
    image = flux / 15 * np.roll(reflectivity, (pixels // 32, pixels // 32), (0, 1))
    readings = {}
    for name, (gx, gy) in GAUGES.items():
        image[np.hypot(x - gx, y - gy) < 0.0127] *= 0.05
        readings[name] = 9e4 * spot(gx / 4.8, gy / 4.8) * random.normal(1, gauge_error)
    return image + random.normal(0, noise, image.shape), readings, flux.mean() * 4.8**2


def check_coverage(trials):
    """Each trial is a map and its true power. The 95% intervals must be neither tight nor loose."""
    held = np.mean([m.power_interval_w[0] <= true <= m.power_interval_w[1] for m, true in trials])
    errors = np.array([m.power_w / true - 1 for m, true in trials])
    scores = np.abs(errors / [m.power_u_w / m.power_w for m, _ in trials])
    print(
        f"{len(trials)} trials: {held:.0%} held, {np.mean(scores < 1):.0%} within one u, "
        f"error {np.sqrt(np.mean(errors**2)):.2%} rms and {np.abs(errors).max():.2%} at most"
    )
    assert held >= 0.88
    assert 0.5 <= np.mean(scores < 1) <= 0.9
