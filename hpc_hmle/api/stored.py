"""`load_model`."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

from hpc_hmle.api.options import Options
from hpc_hmle.api.prediction import predict
from hpc_hmle.api.results import Prediction
from hpc_hmle.api.summary import Text, as_text
from hpc_hmle.inference.model.readings import Model
from hpc_hmle.io.records.model_file import read_model
from hpc_hmle.parallel.launch import team_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


class StoredModel(Model):
    """A `Model` from a file, as `load_model` gives it. The file holds no data, so predicting needs them."""

    # A slot keeps it out of `vars`, which are the model alone.
    __slots__ = ("_content",)
    _content: dict[str, Any]

    def predict(
        self,
        points: Any,
        values: Any,
        targets: Any,
        *,
        support: Any = None,
        distributed: bool = False,
        **options: Unpack[Options],
    ) -> Prediction:
        """Kriging of the data `points` and `values` at the `targets`; see `predict`. Collective."""
        return predict(points, values, self, targets, support=support, distributed=distributed, **options)

    def summary(self) -> str:
        """What the fit printed when it was made."""
        return Text(as_text(getattr(self, "_content", {"parameters": self.parameters})))

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other) if isinstance(other, Model) else NotImplemented


def load_model(path: str | PathLike[str], *, comm: Any = None) -> StoredModel:
    """The model that `Fit.save` or `hmle fit -o` wrote. Collective."""
    stored = read_model(path, team_of(comm))
    model = StoredModel(**vars(stored.model))
    model._content = stored.content
    return model
