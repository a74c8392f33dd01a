"""Find equilibria, bifurcations, periodic orbits and thresholds, of the reduced and the full model."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import symred as sr
from symred.cli import options
from symred.errors import MissingValueError, ModelError, SymredError, warn

if TYPE_CHECKING:
    import sympy as sp

    from symred.numerics.description import System

DRAWN = ("bifurcations", "orbit", "equilibria")  # the first of these that was asked for is plotted


class _Analysed(NamedTuple):
    system: System
    results: dict[str, Any]  # by the name of the analysis, each of which has its own type
    failures: dict[str, SymredError]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser, several_orders=True)
    options.add_format_option(parser)
    add = parser.add_argument_group("what to find (default: the orbit with --period, else equilibria)").add_argument
    add("--equilibria", action="store_true", help="the equilibria and their stability")
    add("--vary", nargs=3, metavar=("NAME", "LOW", "HIGH"), help="the bifurcations in this parameter")
    add("--orbit", action="store_true", help="a periodic orbit and its Floquet multipliers")
    add("--infected", nargs="+", metavar="NAME", help="the reproduction number of these classes")
    add("--invaders", nargs="+", metavar="NAME", help="the invasion number and exponent of these classes")
    add("--averages", nargs="*", metavar="NAME", help="means and extremes over the period (default: all coefficients)")
    add = parser.add_argument_group("how").add_argument
    add("--period", metavar="T", help="of the forcing or of the cycle, as a number or a formula such as 2*pi")
    add("--absent", nargs="+", default=[], metavar="NAME", help="variables that are 0 on the orbit")
    add("--only", choices=["reduced", "full"], help="analyse just this model (default: both)")
    add("--plot", metavar="FILE", help="draw the diagram, the orbit or the equilibria to a .png, .pdf or .svg file")


def run(args: argparse.Namespace) -> None:
    model = options.load(args)
    tasks = _tasks(args, model)
    drawn = next((name for name in DRAWN if name in tasks), None)
    if args.plot and drawn is None:
        raise ModelError("There is nothing to plot. Add --vary, --orbit or --equilibria.")
    analysed = _analyse(_systems(args, model), tasks)
    if args.plot:
        sr.plot([entry.results[drawn] for entry in analysed if drawn in entry.results], args.plot)
    if args.format == "json":
        options.print_json("analyse", {"systems": list(map(_record, analysed))})
    else:
        print("\n\n".join(_block(entry, len(analysed) > 1) for entry in analysed if entry.results))


def _systems(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> list[System]:
    if args.only == "full" or (args.only is None and not options.has_time_scales(model)):
        return [model]
    reductions = options.reductions(args, model, args.order)
    return [*reductions] if args.only == "reduced" else [*reductions, model]


def _number(model: sr.Model | sr.DiscreteModel, text: str, option: str) -> float:
    value = model.written_out(model.inputs().formula(text)).xreplace(model.numbers)
    if not (value.is_number and value.is_real):
        raise ModelError(f"{option} takes a number, or a formula in parameters that have values, not {text}.")
    return float(value)


def _tasks(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> dict[str, Callable[[System], object]]:
    """For each analysis that was asked for, a function of the system."""
    period = None if args.period is None else _number(model, args.period, "--period")
    low, high = [_number(model, end, "--vary") for end in args.vary[1:]] if args.vary else (0.0, 0.0)
    absent, infected, invaders = map(options.names, (args.absent, args.infected, args.invaders))
    nothing = not (args.equilibria or args.vary or args.orbit or infected or invaders or args.averages is not None)
    orbit = args.orbit or absent or (nothing and period is not None)
    tasks: dict[str, tuple[object, Callable[[System], object]]] = {
        "equilibria": (args.equilibria or (nothing and not orbit), sr.equilibria),
        "bifurcations": (args.vary, lambda system: sr.bifurcations(system, args.vary[0], (low, high))),
        "orbit": (orbit, lambda system: sr.periodic_orbit(system, period, absent=absent)),
        "reproduction_number": (infected, lambda system: sr.reproduction_number(system, infected, period)),
        "invasion": (invaders, lambda system: sr.invasion(system, invaders, period)),
        "averages": (args.averages is not None, lambda system: sr.over_period(system, args.averages or None, period)),
    }
    return {name: task for name, (wanted, task) in tasks.items() if wanted}


def _analyse(systems: list[System], tasks: dict[str, Callable[[System], object]]) -> list[_Analysed]:
    """Run each task on each system. Only a failure on all is an error, since order 0 may lack a limit cycle."""
    analysed = [_Analysed(system, {}, {}) for system in systems]
    for name, task in tasks.items():
        for system, results, failures in analysed:
            try:
                results[name] = task(system)
            except SymredError as problem:
                failures[name] = problem
        failed = [entry for entry in analysed if name in entry.failures]
        if len(failed) == len(analysed):
            raise failed[0].failures[name]
        for entry in failed:
            warn(f"{_heading(entry.system)}: {entry.failures[name]}")
    return analysed


def _heading(system: System) -> str:
    if not isinstance(system, sr.Reduction):
        return "Full model"
    iterated = system.order and system.method != "series"
    return f"Reduced model, {'Fraser-Roussel iterate' if iterated else 'order'} {system.order}"


def _block(entry: _Analysed, headed: bool) -> str:
    from symred.printing.sheet import wrap
    from symred.printing.text import Text

    parts = [f"=== {_heading(entry.system)} ==="] if headed else []
    for name, result in entry.results.items():
        if name == "reproduction_number":
            value = _value(entry.system, result)
            formula = [] if isinstance(result, float) or result.is_Float else [Text()(result)]
            parts.append(wrap(" = ".join(["R0", *formula, *([] if value is None else [f"{value:.7g}"])])))
        elif name == "averages":
            rows = "\n".join(f"{key}: {summary}" for key, summary in result.items())
            parts.append("Over one period\n" + textwrap.indent(rows, "  "))
        else:
            parts.append(str(result))
    return "\n\n".join(parts)


def _value(system: System, number: sp.Expr | float) -> float | None:
    """A reproduction number at the model's values. A name in it may be a total, or a state that stays as it starts."""
    from symred.model.values import Binding
    from symred.numerics.description import model_of

    if isinstance(number, float):
        return number
    model = model_of(system)
    named = {**model.globals, **(system.globals if isinstance(system, sr.Reduction) else {})}
    try:
        return float(Binding(model).formulas(named, [number])(0.0, ())[0])
    except MissingValueError:
        return None


def _record(entry: _Analysed) -> dict[str, object]:
    from symred.export.json.analyses import RECORDS

    system, results, failures = entry
    fields: dict[str, object] = {"system": "full"}
    if isinstance(system, sr.Reduction):
        fields = {"system": "reduced", "order": system.order, "method": system.method}
    for name, result in results.items():
        if name == "reproduction_number":
            formula = None if isinstance(result, float) or result.is_Float else result
            fields[name] = {"formula": formula, "value": _value(system, result)}
        else:
            fields[name] = RECORDS[name](result)
    return fields | {"failures": {name: str(problem) for name, problem in failures.items()}}
