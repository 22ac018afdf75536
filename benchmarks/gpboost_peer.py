"""One Vecchia log-likelihood by GPBoost, on one thread.

python gpboost_peer.py FILE VARIANCE LENGTH NU NUGGET NEIGHBOURS
"""

import json
import math
import sys

import gpboost
import numpy as np

# It works with ratios to the nugget, so it cannot take none.
LEAST_NUGGET = 1e-12

table = np.loadtxt(sys.argv[1], skiprows=1)
variance, length, nu, nugget, neighbours = map(float, sys.argv[2:])
model = gpboost.GPModel(
    gp_coords=table[:, :2],
    cov_function="matern",
    cov_fct_shape=nu,
    gp_approx="vecchia",
    num_neighbors=int(neighbours),
    num_parallel_threads=1,
)
parameters = np.array([max(nugget, LEAST_NUGGET), variance, length * math.sqrt(2 * nu)])
values = np.ascontiguousarray(table[:, 2])  # it misreads a strided vector
print(json.dumps({"loglik": -model.neg_log_likelihood(parameters, values)}))
