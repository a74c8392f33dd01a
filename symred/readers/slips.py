"""Warnings for a model that reads well as one kind, and looks meant as another."""

import numpy as np

from symred.algebra.expressions import calls_in, symbols_in
from symred.errors import warn
from symred.model.flow import Model
from symred.model.maps import DiscreteModel
from symred.model.values import Binding
from symred.printing.names import listing

MOST_STATES = 20  # nobody types a larger map with primes
SINGULAR = 1e-11  # a singular value of the Jacobian, relative to the largest, that is rounding


def warn_of_kind(model: Model | DiscreteModel) -> None:
    if isinstance(model, DiscreteModel):
        _rates_as_map(model)
    elif model.eps is not None and not model.reactions and 1 < len(model.states) <= MOST_STATES:
        _map_as_rates(model)


def _rates_as_map(model: DiscreteModel) -> None:
    parameters, used = {p.name for p in model.parameters}, symbols_in(model.expressions)
    stems = {x: x.name[1:].removesuffix("dt").strip("_.") for x in model.states if x.name[0] == "d" and x not in used}
    if rates := {x: stem for x, stem in stems.items() if stem in parameters}:
        state = next(iter(rates.values()))
        warn(
            f"This is read as a map in {listing(rates)}, with {state} as a parameter, since `<-` gives a next "
            f"value. If these are rates, as in the body of an R function, write {state}' = ...."
        )


def _map_as_rates(model: Model) -> None:
    """Read as a map its fast part conserves a total, which as a flow would grow like exp(t) in fast time."""
    if model.constraints or calls_in(model.expressions):
        return
    random, sides = np.random.default_rng(0), list(model.equations.values())
    values = dict(zip(model.parameters, random.uniform(0.1, 0.4, len(model.parameters)).tolist(), strict=True))
    function = Binding(model, values | {model.eps: 0.0}).formulas(model.definitions, sides, model.states)
    points = random.uniform(0.1, 0.4, (len(sides), 2 * len(sides)))
    if not np.isfinite(changes := function(0.0, points) - points).all():
        return
    weights, sizes, _ = np.linalg.svd(changes)
    total = weights[:, -1]
    if sizes[0] > 0 and sizes[-1] < SINGULAR * sizes[0] and (abs(total) > np.sqrt(SINGULAR)).sum() > 1:
        x = model.states[int(abs(total).argmax())]
        warn(
            f"{x}' is read as a derivative, and then the fast dynamics grow without bound. If the prime means the "
            f"next generation, the model is a map: write {x}(t+1) = ... or {x} <- ...."
        )
