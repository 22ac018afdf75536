"""A simulated data set for each of the richer models."""

import numpy as np

from tests import dense
from tests.surveys import survey

BASE = {"variance": 2.0, "length": 0.15, "nu": 1.0, "nugget": 0.02}
TURNED = {"length": 0.3, "length_y": 0.07, "angle": 35.0}
SECOND = {"variance_2": 0.3, "length_2": 0.03, "nu_2": 0.8}
TUKEY = {"variance": 1.0, "length": 0.07, "location": 5.0, "scale": 2.0, "g": 0.3, "h": 0.1}
FULL, TRANSFORM = {"anisotropy": "full"}, {"transform": "tukey"}
# The true parameters beyond BASE, the fit's options, the sites' extra columns, and the names to fix.
MODELS = {
    "plain": ({}, {}, "", ""),
    "covariates": ({}, {"trend": "linear", "reml": True}, "covariates", ""),
    "sum": ({"length": 0.3, "nu": 1.5} | SECOND, {"structures": 2}, "", "nu nu_2"),
    "axes": ({"length": 0.3, "length_y": 0.07}, {"anisotropy": "axes"}, "", ""),
    "full": (TURNED, FULL, "", ""),
    "fixed angle": (TURNED, FULL, "", "angle"),
    "full in 3-D": (
        {"length": 0.9, "length_y": 0.4, "length_z": 0.15, "angle": 35.0, "dip": 20.0, "roll": -30.0},
        FULL,
        "",
        "nu",
    ),
    "sphere": ({"length": 2500.0}, {"sphere": True}, "", ""),
    "time": ({"time_length": 60.0}, {}, "time", ""),
    "noise": ({}, {}, "noise", ""),
    "tukey": (TUKEY, TRANSFORM, "", ""),
    "tukey, g fixed": (TUKEY, TRANSFORM, "", "g nu"),
    "tukey, h fixed": (TUKEY | {"h": 0.0}, TRANSFORM, "", "h nu"),
    "tukey, location fixed": (TUKEY, TRANSFORM, "", "location nu"),
    "tukey, reml": (TUKEY, TRANSFORM | {"trend": "linear", "reml": True}, "covariates", "nu"),
    "all": (
        TUKEY
        | TURNED
        | SECOND
        | {"variance": 0.7, "time_length": 60.0, "length_y_2": 0.06, "angle_2": 0.0, "time_length_2": 30.0},
        TRANSFORM | FULL | {"structures": 2, "trend": "linear"},
        "time noise covariates",
        "nu nu_2 length_y_2 angle_2 time_length_2 nugget",
    ),
}


def simulated(name, n, replicates=None, seed=0):
    """The points, the values, the true parameters and the fit's options."""
    changes, options, columns, fixed = MODELS[name]
    truth, rng = BASE | changes, np.random.default_rng(seed)
    points, where = survey("cube" if "dip" in truth else "scattered", n, seed), {}
    if options.get("sphere"):
        points = np.column_stack([360 * points[:, 0] - 180, np.degrees(np.arcsin(2 * points[:, 1] - 1))])
        where["sphere"] = True
    for column, most in (("time", 100.0), ("noise", 0.1)):
        if column in columns:
            where[column] = rng.uniform(0, most, n)
    values = dense.draw(truth, points, seed, replicates, **where)
    if "covariates" in columns:
        where["covariates"] = rng.standard_normal((n, 2))
    return points, values, truth, options | where | {"fix": {key: truth[key] for key in fixed.split()}}
