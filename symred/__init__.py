"""Symbolic reduction of systems with two time scales.

Names are imported on first use, so that the command starts without waiting for SymPy and SciPy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "bounds": "limits",
    "errors": "SymredError ModelError ParseError MissingValueError ReductionError NoReductionError "
    "NumericalError ExportError LimitError SymredWarning",
    "model.flow": "Model",
    "model.inputs": "markov",
    "model.maps": "DiscreteModel",
    "model.reactions": "Reaction",
    "readers.loading": "load parse",
    "reduction.branch": "Branch",
    "reduction.reduce": "branches reduce",
    "reduction.result": "Reduction",
    "reduction.verification": "verify",
    "numerics.comparison": "compare",
    "numerics.convergence": "convergence",
    "numerics.functions": "lambdify",
    "numerics.simulation": "simulate",
    "analysis.averages": "over_period",
    "analysis.bifurcations": "bifurcations",
    "analysis.equilibria": "equilibria",
    "analysis.linear": "growth linear_model",
    "analysis.orbits": "periodic_orbit",
    "analysis.suggestions": "suggest",
    "analysis.sweeps": "sweep",
    "analysis.thresholds": "invasion reproduction_number",
    "export.code": "code",
    "export.latex": "latex",
    "export.plots": "plot",
    "export.report": "report",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'symred' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"symred.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
