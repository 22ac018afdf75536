"""The entries of a covariance matrix among the points that a rank holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_hmle import _core
from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.kernel import Terms, kernel_of


@dataclass(frozen=True)
class Entries:
    terms: Terms
    places: Floats
    noise: Floats
    compiled: _core.Kernel | None = None  # their kernel, if the caller has a quicker way to it

    @cached_property
    def kernel(self) -> _core.Kernel:
        return self.compiled or kernel_of(self.terms, self.places, noise=self.noise)

    def extended(self, *more: Floats) -> _core.Kernel:
        """With `more` places after those, which have no noise."""
        if not (count := sum(map(len, more))):
            return self.kernel
        return kernel_of(
            self.terms, np.vstack([self.places, *more]), noise=np.r_[self.noise, np.zeros(count)]
        )
