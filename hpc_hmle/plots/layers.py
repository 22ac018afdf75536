"""Data and predictions as the layers of a map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpc_hmle.arrays import Floats
from hpc_hmle.io.maps.legend import ABOVE, Legend
from hpc_hmle.io.tables.table import Table, counted
from hpc_hmle.plots.maps import DATED, Layer

LEAST_CONTRAST = 1.25  # on either side of a surface's middle, so that one that is nearly level looks level


def places_of(table: Table) -> tuple[tuple[str, ...], Floats]:
    """The names and the columns of the coordinates, with any time last."""
    suffix = DATED if table.calendar is None else " (days since 1970)"
    if table.time is None:
        return tuple(name + suffix * table.is_series for name in table.coord_names), table.points
    name = f"{table.time_name}{suffix}" if table.time_is_date else table.time_name
    return (*table.coord_names, name or "time"), np.column_stack([table.points, table.time])


def data_layer(table: Table, values: Floats, legend: Legend) -> Layer:
    names, points = places_of(table)
    title = f"Data ({counted(len(points), 'point')}{' in all' * (len(names) > 2)}){_replicate_note(values)}"
    if table.trials is not None:
        label = f"{legend.label} / {table.trials_name or 'trials'}"
        return Layer(
            title, label, names, points, _first(values) / np.where(table.trials > 0, table.trials, np.nan)
        )
    return Layer(title, legend.label, names, points, _first(values))


def predicted_layers(
    names: tuple[str, ...], points: Floats, results: Mapping[str, Floats], legend: Legend
) -> list[Layer]:
    """The mean, its standard deviation and any probabilities. Under a transform the mean is a reading's."""
    is_reading = "mean_observed" in results
    mean = results["mean_observed" if is_reading else "mean"]
    title = f"{'Expected reading' if is_reading else 'Predicted mean'}{_replicate_note(mean)}"
    deviation = np.sqrt(_first(results["variance_observed" if is_reading else "variance"]))
    interval = (_first(results["lower"]), _first(results["upper"]))
    subject = "a reading" if is_reading else "the field"
    layers = [
        Layer(title, legend.label, names, points, _first(mean), interval=interval),
        Layer(f"Standard deviation of {subject}", legend.label, names, points, deviation, "spread"),
    ]
    if "variance_link" in results:
        # The targets need not have the data's trials or offset, and then their means are of another size.
        layers[0] = replace(layers[0], stands_alone=True)
        # A reading's deviation would only repeat its mean, and hide where the field is unknown.
        deviation = np.sqrt(results["variance"])
        layers[1] = Layer("Standard deviation of the field", "link scale", names, points, deviation, "spread")
    for name, column in results.items():
        if name.startswith(ABOVE):
            title = f"Probability that {legend.name or 'the value'} exceeds {name.removeprefix(ABOVE)}"
            layers.append(Layer(title, "probability", names, points, _first(column), "probability"))
    return layers


def surface_layers(table: Table, surfaces: Mapping[str, Floats]) -> list[Layer]:
    layers = []
    for name, kind in (("variance", "value"), ("length", "length")):
        middle = float(np.sqrt(surfaces[name].min()) * np.sqrt(surfaces[name].max()))
        layer = Layer(f"The field's {name}", name, *places_of(table), surfaces[name], kind)
        layers.append(replace(layer, least_span=(middle / LEAST_CONTRAST, middle * LEAST_CONTRAST)))
    return layers


def _first(values: Floats) -> Floats:
    return values.reshape(len(values), -1)[:, 0]


def _replicate_note(values: Floats) -> str:
    return f", replicate 1 of {values.shape[1]}" if values.size > len(values) else ""
