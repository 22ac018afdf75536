"""A Vecchia-Laplace fit by GPBoost at its defaults, and its latent predictions at any held-out points.

python gpboost_family.py FAMILY THREADS TRAIN.csv [TEST.csv OUT.npy]

The files hold x, y, the value and any covariates. OUT gets the latent means and variances.
"""

import json
import sys

import gpboost
import numpy as np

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
model.fit(values, design)
if held_out:
    places, _, design = read(held_out[0])
    found = model.predict(gp_coords_pred=places, X_pred=design, predict_var=True, predict_response=False)
    np.save(held_out[1], [found["mu"], found["var"]])
print(json.dumps({"parameters": np.ravel(model.get_cov_pars()).tolist()}))
