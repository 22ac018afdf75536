"""The record of a fit's evaluations. A search that is run again reads its answers from it."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hpc_hmle.errors import Stopped
from hpc_hmle.inference.fitting.objective import Evaluation
from hpc_hmle.inference.fitting.start import Stage
from hpc_hmle.inference.fitting.surrogate import Start
from hpc_hmle.inference.optimise.search import Outcome, Trial
from hpc_hmle.parallel.resources import Resources
from hpc_hmle.progress import Progress
from hpc_hmle.solvers.interface import Solver
from hpc_hmle.solvers.settings import Settings

log = logging.getLogger("hpc_hmle")


class Evaluator(Protocol):
    """An objective, as a journal sees it."""

    settings: Settings
    pattern: Solver

    def evaluate(self, trial: Trial, resources: Resources) -> Evaluation: ...

    def forget(self) -> None: ...


@dataclass
class Journal:
    """The same on every rank. `save` is collective, and is called after every change."""

    start: Start | None = None
    evaluations: list[Evaluation] = field(default_factory=list)
    save: Callable[[], None] = lambda: None
    stage: Stage | None = None  # how far the search for the start has come

    def reach(self, stage: Stage) -> None:
        self.stage = stage
        self.save()

    @property
    def best(self) -> Evaluation | None:
        found = [evaluation for evaluation in self.evaluations if math.isfinite(evaluation.outcome.loglik)]
        return max(found, key=lambda known: (not known.trial.cheap, known.outcome.loglik), default=None)

    @property
    def method(self) -> str:
        """The method that can go on from these evaluations. Only the direct solver has a resolution."""
        if not self.evaluations:
            return "auto"
        return "direct" if self.evaluations[-1].resolution else "iterative"

    @property
    def path(self) -> tuple[dict[str, float], ...]:
        """Each evaluation's parameters and log-likelihood. Cheap ones get the correction found among them."""
        corrections = [
            exact.outcome.loglik - cheap.outcome.loglik
            for exact in self.evaluations
            if not exact.trial.cheap
            and (cheap := self._find(Trial(exact.trial.x, cheap=True), exact.resolution))
        ]
        shift = next(filter(math.isfinite, corrections), 0.0)
        return tuple(
            step.parameters | {"loglik": step.outcome.loglik + shift * step.trial.cheap}
            for step in self.evaluations
        )

    def stopped(self, cause: Stopped) -> Stopped:
        """`cause`, with this journal's best point in place of any other's."""
        best = describe(self.best) if self.best else "none yet"
        return Stopped(f"{str(cause).partition(';')[0]}; the best point so far: {best}")

    def outcomes(
        self, trials: list[Trial], objective: Evaluator, group: Resources, groups: int
    ) -> list[Outcome]:
        """Evaluates what is not on record: a lone trial on all ranks, others in groups. Collective."""
        whole = objective.settings.resources
        with Progress("fitting, this step", len(trials)) as progress:
            while missing := [
                trial for trial in trials if self._find(trial, objective.pattern.resolution) is None
            ]:
                if groups == 1 or len(missing) == 1:
                    found = [whole.team.broadcast(objective.evaluate(missing[0], whole))]
                else:
                    mine = whole.team.rank % groups
                    objective.forget()  # or an idle group would keep its part of a factor that others drop
                    with whole.team.agreed():
                        own = objective.evaluate(missing[mine], group) if mine < len(missing) else None
                    found = [one for one in whole.team.allgather(own)[:groups] if one]
                self.evaluations += found
                self.save()
                for number, evaluation in enumerate(found, len(self.evaluations) - len(found) + 1):
                    log.info("%3d  %s  (%.1f s)", number, describe(evaluation), evaluation.seconds)
                progress.advance(len(found))
                whole.stop_if_asked()
        known = [self._find(trial, objective.pattern.resolution) for trial in trials]
        return [evaluation.outcome for evaluation in known if evaluation]

    def _find(self, trial: Trial, resolution: float) -> Evaluation | None:
        """Another processor may round the search's arithmetic otherwise, so a point need only be near."""
        for known in self.evaluations:
            is_enough = known.trial.derivatives >= trial.derivatives and known.trial.cheap == trial.cheap
            is_near = np.abs(known.trial.x - trial.x).max(initial=0) <= 1e-8
            if is_enough and is_near and math.isclose(known.resolution, resolution):
                return known
        return None


def describe(evaluation: Evaluation) -> str:
    parameters = "  ".join(f"{name} {value:.5g}" for name, value in evaluation.parameters.items())
    loglik = evaluation.outcome.loglik
    name = "uncorrected loglik" if evaluation.trial.cheap else "loglik"
    return f"{parameters}  " + (f"{name} {loglik:.3f}" if math.isfinite(loglik) else "cannot be factored")
