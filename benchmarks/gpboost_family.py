"""A Vecchia-Laplace fit by GPBoost at its defaults, and its latent predictions at any held-out points.

python gpboost_family.py FAMILY THREADS TRAIN.csv [TEST.csv OUT.npy [VARIANCE LENGTH]]

The files hold x, y, the value and any covariates. OUT gets the latent means and variances.
With a VARIANCE and a LENGTH nothing is fitted, the latent mean is 0, and the variances come from fewer draws.
"""

import math
import sys

import gpboost
import numpy as np

NU = 1.5  # its default
FEWER_DRAWS = 200  # for its variances; its default takes minutes for 25,000 readings already
family, threads, train, *held_out = sys.argv[1:]


def read(path):
    """The places, the values and the design."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :2].copy(), table[:, 2].copy(), np.column_stack([np.ones(len(table)), table[:, 3:]])


places, values, design = read(train)
model = gpboost.GPModel(
    gp_coords=places,
    likelihood={"binomial": "bernoulli_logit"}.get(family, family),
    gp_approx="vecchia",
    num_parallel_threads=int(threads),
)
known = [float(number) for number in held_out[2:]]
if not known:
    model.fit(values, design)
if held_out:
    places, _, design = read(held_out[0])
    given = {"X_pred": design}
    if known:
        model.set_prediction_data(nsim_var_pred=FEWER_DRAWS)
        given = {"y": values, "cov_pars": np.array([known[0], known[1] * math.sqrt(2 * NU)])}
    found = model.predict(gp_coords_pred=places, predict_var=True, predict_response=False, **given)
    np.save(held_out[1], [found["mu"], found["var"]])
print("{}")  # `measure.timed` reads a JSON object
