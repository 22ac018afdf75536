"""Every model by dense LAPACK and SciPy's Bessel function, written apart from the package.

`parameters` is a dictionary with the names that the JSON output uses.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from tests.wheel import matern


def coordinates(points, sphere=False):
    points = np.asarray(points, float).reshape(len(points), -1)
    if not sphere:
        return points
    lon, lat = np.radians(points).T
    return 6371.0 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def field_covariance(parameters, a, b=None, *, time_a=None, time_b=None, sphere=False):
    """Between the points `a` and `b`, or among `a`; with no nugget."""
    if b is None:
        b, time_b = a, time_a
    a, b = coordinates(a, sphere), coordinates(b, sphere)
    a, b, dimension = a - a[0], b - a[0], a.shape[1]
    total = 0.0
    for end in ("", "_2", "_3", "_4"):
        if "variance" + end not in parameters:
            break
        length = parameters["length" + end]
        lengths = [parameters.get(name + end, length) for name in ("length", "length_y", "length_z")]
        angle, dip, roll = (parameters.get(name + end, 0.0) for name in ("angle", "dip", "roll"))
        axes = Rotation.from_euler("ZYX", [angle, -dip, roll], degrees=True).as_matrix()
        scaling = (axes / lengths)[:dimension, :dimension]
        squares = cdist(a @ scaling, b @ scaling, "sqeuclidean")
        if time_a is not None:
            squares += (np.subtract.outer(time_a, time_b) / parameters["time_length" + end]) ** 2
        distances = np.sqrt(squares)
        if a.shape == b.shape and np.array_equal(distances, distances.T):
            lower = np.tril_indices(len(a))
            part = np.zeros(distances.shape)
            part[lower] = part.T[lower] = matern(distances[lower], 1.0, 1.0, parameters["nu" + end])
        else:
            part = matern(distances, 1.0, 1.0, parameters["nu" + end])
        total = total + parameters["variance" + end] * part
    return total


def covariance(parameters, points, *, time=None, noise=None, sphere=False):
    """Of readings: with the nugget and any known noise."""
    diagonal = np.full(len(points), float(parameters.get("nugget", 0.0))) + (0 if noise is None else noise)
    return field_covariance(parameters, points, time_a=time, sphere=sphere) + np.diag(diagonal)


def design(points, trend="constant", covariates=None, sphere=False):
    """The trend's columns."""
    columns = [np.ones((len(points), int(trend != "zero")))]
    if trend == "linear":
        columns.append(coordinates(points, sphere))
    if covariates is not None:
        columns.append(np.asarray(covariates, float).reshape(len(points), -1))
    return np.hstack(columns)


def tukey(parameters, y):
    g, h = parameters["g"], parameters["h"]
    return parameters["location"] + parameters["scale"] * (np.expm1(g * y) / g if g else y) * np.exp(
        h * y**2 / 2
    )


def latent(parameters, values):
    """The inverse of `tukey`, and the sum of the logarithms of its slopes."""
    roots = [
        optimize.brentq(lambda y, z=z: tukey(parameters, y) - z, -15, 15, xtol=1e-15) for z in values.flat
    ]
    y = np.reshape(roots, values.shape)
    return y, -np.log(tukey(parameters, y + 1e-20j).imag / 1e-20).sum()


def loglik(parameters, points, values, trend="constant", *, covariates=None, reml=False, **where):
    """`where` is `time`, `noise` and `sphere`. Under a transform the trend is centred, with no constant."""
    values, jacobian = np.asarray(values, float).reshape(len(points), -1), 0.0
    x = design(points, trend, covariates, where.get("sphere", False))
    if "g" in parameters:
        values, jacobian = latent(parameters, values)
        x = (x - x.mean(axis=0))[:, int(trend != "zero") :]
    elif trend != "zero":
        x[:, 1:] -= x[:, 1:].mean(axis=0)
    return jacobian + gaussian_loglik(covariance(parameters, points, **where), values, x, reml)


def gaussian_loglik(matrix, values, x, reml=False):
    """The replicates in the columns of `values` share one trend."""
    values, x = np.asarray(values).reshape(len(matrix), -1), np.linalg.qr(x)[0]
    factor = linalg.cholesky(matrix, lower=True)
    white, white_x = (linalg.solve_triangular(factor, a, lower=True) for a in (values, x))
    information = white_x.T @ white_x
    white -= (white_x @ np.linalg.solve(information, white_x.T @ white.mean(axis=1)))[:, None]
    logdet = 2 * values.shape[1] * np.log(factor.diagonal()).sum() + reml * np.linalg.slogdet(information)[1]
    return -((values.size - reml * x.shape[1]) * np.log(2 * np.pi) + logdet + np.sum(white**2)) / 2


def draw(parameters, points, seed=0, replicates=None, **where):
    """Readings of mean zero, through the transform if the parameters have one."""
    shape = (len(points),) if replicates is None else (len(points), replicates)
    factor = linalg.cholesky(covariance(parameters, points, **where), lower=True)
    y = factor @ np.random.default_rng(seed).standard_normal(shape)
    return tukey(parameters, y) if "g" in parameters else y


def kriging(matrix, cross, own, values, x, x_targets):
    """The means, a column for each replicate, and the covariance of their errors.

    `cross` is between the data and the targets, and `own` among the targets. Replicates share one trend.
    """
    values = np.reshape(values, (len(matrix), -1))
    factor = linalg.cholesky(matrix, lower=True)
    white, white_x, rows = (linalg.solve_triangular(factor, a, lower=True) for a in (values, x, cross))
    directions, triangle = np.linalg.qr(white_x)
    along = directions.T @ white.mean(axis=1, keepdims=True)
    unexplained = np.linalg.solve(triangle.T, x_targets.T) - directions.T @ rows
    errors = own - rows.T @ rows + unexplained.T @ unexplained / values.shape[1]
    return rows.T @ white + unexplained.T @ along, errors


def predict(parameters, sites, values, targets, trend="constant", sphere=False):
    """As `kriging`, of the field or the latent one. Sites are dictionaries of `points` and other columns."""
    points, at = sites["points"], targets["points"]
    x = np.vstack([design(s["points"], trend, s.get("covariates"), sphere) for s in (sites, targets)])
    if "g" in parameters:
        values = latent(parameters, np.asarray(values))[0]
        x = (x - x[: len(points)].mean(axis=0))[:, int(trend != "zero") :]
    elif trend != "zero":
        x[:, 1:] -= x[: len(points), 1:].mean(axis=0)
    time, time_at = sites.get("time"), targets.get("time")
    return kriging(
        covariance(parameters, points, time=time, noise=sites.get("noise"), sphere=sphere),
        field_covariance(parameters, points, at, time_a=time, time_b=time_at, sphere=sphere),
        field_covariance(parameters, at, time_a=time_at, sphere=sphere),
        values,
        x[: len(points)],
        x[len(points) :],
    )
