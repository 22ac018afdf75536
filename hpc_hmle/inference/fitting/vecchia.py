"""A cheap surrogate for the likelihood: that of Vecchia (1988), from a sample of its terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_hmle.arrays import Floats
from hpc_hmle.covariance.kernel import mapped
from hpc_hmle.covariance.parameters import Covariance
from hpc_hmle.errors import AccuracyError
from hpc_hmle.inference.fitting.terms import sampled_terms
from hpc_hmle.inference.likelihood.residuals import Sample
from hpc_hmle.inference.model.readings import Data
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.parallel.rows import Route, Rows
from hpc_hmle.parallel.team import Team
from hpc_hmle.solvers.interface import System
from hpc_hmle.solvers.standardised import deviations_of, standardised_kernel

FEW_TERMS = 5000  # every rank holds so many, since their sums would take more messages than arithmetic


@dataclass(frozen=True)
class VecchiaRoot:
    """A sparse stand-in for inv(L), with a row for each of this rank's terms."""

    matrix: sparse.csr_array
    weights: Floats
    variances: Floats  # of each term's point given its neighbours
    own_variances: Floats  # of the field there
    logdet: float  # from the terms of all ranks

    def whiten(self, x: Floats) -> Floats:
        return self.matrix @ x

    def whiten_transposed(self, x: Floats) -> Floats:
        return self.matrix.T @ x


class Vecchia:
    """Each rank holds its share of the terms, and the points that they read. Every method is collective."""

    def __init__(self, data: Data, scaling: Floats, terms: int, resources: Resources) -> None:
        """Neighbours are the nearest after multiplying the places by `scaling`."""
        team, self._threads = resources.team, resources.threads
        rows = data.shares or Rows.even(data.size, team)
        places = data.places if data.shares else data.places[rows.own]
        geometry = mapped(places, (scaling / np.abs(scaling).max()).astype(np.float32))
        sets, weights = sampled_terms(geometry, rows, terms, resources.threads)
        resources.stop_if_asked()
        found = rows.resized(len(sets))
        is_few = found.total <= max(FEW_TERMS, team.size)
        self._terms = Rows.whole(found.total) if is_few else Rows.even(found.total, team)
        self._sharing = team if is_few else Team()  # the ranks that hold the same terms, and share their work
        mine = Route(found, np.arange(self._terms.own.start, self._terms.own.stop))
        sets, self.weights = mine.fetch(sets), mine.fetch(weights)
        used, inverse = np.unique(sets[sets >= 0], return_inverse=True)
        sets[sets >= 0] = inverse
        read, noise = Route(data.distribution, used), data.sites.noise
        self.sets, self.places = sets, np.asfortranarray(read.fetch(data.places))
        self.noise = np.zeros(len(used)) if noise is None else read.fetch(noise)
        self._values, self._basis = read.fetch(data.values), read.fetch(data.basis)
        self._columns = np.maximum(sets, 0).ravel().astype(np.int32)

    def sample(self, reml: bool) -> Sample:
        """The readings that the roots whiten. One that several ranks read has its weight on one of them."""
        weights = np.bincount(self.sets[:, 0], self.weights, len(self.places)).astype(float)
        return Sample(self._values, self._basis, reml, weights, self._terms)

    def root(self, covariance: Covariance) -> VecchiaRoot:
        team, (terms, width) = self._sharing, self.sets.shape
        system = System(self.places, self.noise, covariance)
        with self._terms.team.agreed():  # one of the two teams is this rank alone
            kernel = standardised_kernel(system)
            rows = team.concatenate(kernel.regress(self.sets[team.share(terms)], self._threads))
            variances = rows[:, 0].copy()
            if not variances.min() > 0:
                raise AccuracyError(
                    "the covariance of some neighbouring points is singular in double precision"
                )
        rows[:, 0] = -1
        rows *= -np.sqrt(self.weights / variances)[:, None]
        if not covariance.is_uniform:
            deviations = deviations_of(system)[:, 0][self.sets]
            rows /= deviations
            variances *= deviations[:, 0] ** 2
        starts = np.arange(0, rows.size + 1, width, dtype=np.int32)
        matrix = sparse.csr_array((rows.ravel(), self._columns, starts), shape=(terms, len(self.places)))
        own_variances = covariance.variance_at(self.places[self.sets[:, 0]])
        logdet = self._terms.sum(float(self.weights @ np.log(variances)))
        return VecchiaRoot(matrix, self.weights, variances, own_variances, logdet)
