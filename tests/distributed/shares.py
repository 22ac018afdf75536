"""Uneven shares of some rows. On three ranks or more, one share is empty."""

import numpy as np

import hpc_hmle as hmle

ITERATIVE = {"distributed": True, "method": "iterative", "threads": 1}


def share(count, team, empty=None):
    """The `empty` rank is by default the first, on three ranks or more."""
    sizes = np.arange(1.0, team.size + 1)
    if team.size > (2 if empty is None else 1):
        sizes[empty or 0] = 0
    cuts = np.rint(np.r_[0, sizes.cumsum()] / sizes.sum() * count).astype(int)
    return slice(*cuts[team.rank : team.rank + 2].tolist())


def own_sites(columns, own, **more):
    return hmle.Sites(**{name: column[own] for name, column in columns.items()}, **more)
