"""The shapes of real surveys. Each is about 1 across, and `survey(name, n)` has exactly n points."""

import numpy as np


def scattered(n, rng):
    return rng.uniform(0, 1, (n, 2))


def clusters(n, rng):
    """Tight ones of different sizes, with wide gaps."""
    centres, widths, which = rng.uniform(0, 1, (7, 2)), np.geomspace(0.004, 0.03, 7), rng.integers(0, 7, n)
    return centres[which] + widths[which, None] * rng.standard_normal((n, 2))


def tracks(n, rng):
    """Straight lines that cross, read at nearly even steps."""
    index = np.arange(n)
    along = (index + rng.uniform(-0.3, 0.3, n)) / n - 0.5
    angles, middles = rng.uniform(0, np.pi, 6)[index % 6], rng.uniform(0.35, 0.65, (6, 2))[index % 6]
    return middles + along[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def grid(n, rng):
    side = int(np.ceil(np.sqrt(n)))
    return np.column_stack(np.divmod(np.arange(n), side)) / side


def line(n, rng):
    """In one dimension."""
    return rng.permutation((np.arange(n) + rng.uniform(-0.4, 0.4, n)) / n)[:, None]


def slanted_line(n, rng):
    """In the plane, so a linear trend is collinear."""
    return line(n, rng) * [0.6, 0.8]


def strays(n, rng):
    """A line, with a few points beside it."""
    points = slanted_line(n, rng)
    points[:12] += rng.normal(0, 0.01, points[:12].shape)
    return points


def cube(n, rng):
    return rng.uniform(0, 1, (n, 3))


def repeats(n, rng):
    """A third of the readings at one place. It needs a nugget."""
    points = scattered(n, rng)
    points[rng.permutation(n)[: n // 3]] = [0.4, 0.6]
    return points


def millions(n, rng):
    return scattered(n, rng) + np.array([4.5e6, -7.2e6])


SHAPES = {
    f.__name__: f
    for f in (scattered, clusters, tracks, grid, line, slanted_line, strays, cube, repeats, millions)
}


def survey(name, n, seed=0):
    return SHAPES[name](n, np.random.default_rng([seed, 77]))
