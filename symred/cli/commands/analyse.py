"""Find equilibria, bifurcations, periodic orbits and thresholds, of the reduced and the full model."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import symred as sr
from symred.cli import options
from symred.errors import LimitError, ModelError, NoReductionError, ReductionError, SymredError, warn

if TYPE_CHECKING:
    from symred.analysis.formulas.threshold import Threshold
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
    add = parser.add_argument_group(
        "what to find (default: the orbit with --period, else equilibria, after the outcomes if values are missing)"
    ).add_argument
    add("--equilibria", action="store_true", help="the equilibria and their stability")
    add("--outcomes", action="store_true", help="the stable equilibria in each region of the parameters")
    add("--vary", nargs=3, metavar=("NAME", "LOW", "HIGH"), help="the bifurcations in this parameter")
    add("--orbit", action="store_true", help="a periodic orbit and its Floquet multipliers")
    add("--infected", nargs="+", metavar="NAME", help="the reproduction number of these classes")
    add("--invaders", nargs="+", metavar="NAME", help="the invasion number and exponent of these classes")
    add("--averages", nargs="*", metavar="NAME", help="means and extremes over the period (default: all coefficients)")
    add = parser.add_argument_group("how").add_argument
    add("--period", metavar="T", help="of the forcing or of the cycle, as a number, a formula such as 2*pi, or a name")
    add("--new", action="append", metavar="NAME=TERMS", help="the new infections of a class, as in E=beta*S*I")
    add("--absent", nargs="+", default=[], metavar="NAME", help="variables that are 0 on the orbit")
    add("--only", choices=["reduced", "full"], help="analyse just this model (default: both)")
    add("--plot", metavar="FILE", help="draw the diagram, the orbit or the equilibria to a .png, .pdf or .svg file")


def run(args: argparse.Namespace) -> None:
    cycle = args.period is not None and not (args.infected or args.invaders)
    numeric = (
        cycle or args.vary or args.orbit or args.absent or args.averages is not None or args.only == "full" or args.plot
    )
    model = options.load(args, needs_sizes=bool(numeric))
    tasks = _tasks(args, model)
    drawn = next((name for name in DRAWN if name in tasks), None)
    if args.plot and drawn is None:
        raise ModelError("There is nothing to plot. Add --vary, --orbit or --equilibria.")
    analysed = _analyse(_systems(args, model), tasks, optional=() if args.outcomes else ("outcomes",))
    if args.plot:
        sr.plot([entry.results[drawn] for entry in analysed if drawn in entry.results], args.plot)
    if args.format == "json":
        options.print_json("analyse", {"systems": list(map(_record, analysed))})
    else:
        print("\n\n".join(_block(entry, len(analysed) > 1) for entry in analysed if entry.results))


def _systems(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> list[System]:
    reducible = options.has_time_scales(model) or args.method == "conservation"
    if args.only == "full" or (args.only is None and not reducible):
        return [model]
    reductions = _reductions(args, model)
    return [*reductions] if args.only == "reduced" or options.is_general(model) else [*reductions, model]


def _reductions(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> list[sr.Reduction]:
    """Where nothing chooses a branch the first is taken, since equilibria and outcomes look at them all."""
    try:
        return options.reductions(args, model, args.order)
    except ReductionError as problem:
        others = args.vary or args.orbit or args.period or args.invaders or args.averages is not None
        if (
            isinstance(problem, NoReductionError)
            or args.branch is not None
            or others
            or _has_values(model)
            or options.is_general(model)
        ):
            raise
        found = options.with_names(args, [options.unnamed(args, model, order, 0) for order in args.order])
        return [replace(reduction, decided_by="nothing") for reduction in found]


def _has_values(model: sr.Model | sr.DiscreteModel) -> bool:
    from symred.algebra.expressions import calls_in

    if options.is_general(model):
        return False
    functions = all(call.name in model.functions for call in calls_in(model.expressions))
    return functions and all(p in model.numbers for p in model.parameters if p != model.eps)


def _new(args: argparse.Namespace) -> dict[str, str] | None:
    pairs = [item.partition("=") for item in args.new or ()]
    if not all(terms.strip() for _, _, terms in pairs):
        raise ModelError("--new takes a class and its new infections, as in --new 'E=beta*S*I'.")
    if pairs and not (args.infected or args.invaders):
        raise ModelError("--new says what is new for the classes that --infected or --invaders names. Add one.")
    return {name.strip(): terms for name, _, terms in pairs} or None


def _number(model: sr.Model | sr.DiscreteModel, text: str, option: str) -> float:
    value = model.written_out(model.inputs().formula(text)).xreplace(model.numbers)
    if not (value.is_number and value.is_real):
        raise ModelError(f"{option} takes a number, or a formula in parameters that have values, not {text}.")
    return float(value)


def _tasks(args: argparse.Namespace, model: sr.Model | sr.DiscreteModel) -> dict[str, Callable[[System], object]]:
    """For each analysis that was asked for, a function of the system."""
    low, high = [_number(model, end, "--vary") for end in args.vary[1:]] if args.vary else (0.0, 0.0)
    absent, infected, invaders = map(options.names, (args.absent, args.infected, args.invaders))
    others = args.equilibria or args.outcomes or args.vary or args.orbit or invaders or args.averages is not None
    nothing, new, bare = not (others or infected), _new(args), not _has_values(model)
    orbit = args.orbit or absent or (nothing and args.period is not None)
    needs_number = args.period is not None and (orbit or args.averages is not None)
    period = _number(model, args.period, "--period") if needs_number else None
    tasks: dict[str, tuple[object, Callable[[System], object]]] = {
        "outcomes": (
            args.outcomes or (bare and not others and args.period is None),
            partial(sr.outcomes, pinned=args.branch is not None, infected=infected, new=new),
        ),
        "equilibria": (args.equilibria or (nothing and not orbit), partial(sr.equilibria, infected=infected, new=new)),
        "bifurcations": (args.vary, lambda system: sr.bifurcations(system, args.vary[0], (low, high))),
        "orbit": (orbit, lambda system: sr.periodic_orbit(system, period, absent=absent)),
        "reproduction_number": (infected, lambda system: sr.next_generation(system, infected, args.period, new=new)),
        "invasion": (invaders, lambda system: sr.invasion(system, invaders, args.period, new=new)),
        "averages": (args.averages is not None, lambda system: sr.over_period(system, args.averages or None, period)),
    }
    return {name: task for name, (wanted, task) in tasks.items() if wanted}


def _analyse(
    systems: list[System], tasks: dict[str, Callable[[System], object]], optional: Collection[str]
) -> list[_Analysed]:
    """Run each task on each system. Only a failure on all is an error, since order 0 may lack a limit cycle."""
    analysed = [_Analysed(system, {}, {}) for system in systems]
    for name, task in tasks.items():
        for system, results, failures in analysed:
            try:
                results[name] = task(system)
            except SymredError as failure:
                failures[name] = failure
        failed = [entry for entry in analysed if name in entry.failures and name not in optional]
        if len(failed) == len(analysed):
            earlier = [str(failed[0].failures[other]) for other in optional if other in failed[0].failures]
            problem = failed[0].failures[name]
            raise type(problem)(" ".join([*earlier, str(problem)])) if earlier else problem
        for entry in failed:
            warn(f"{_heading(entry.system)}: {entry.failures[name]}")
    return analysed


def _heading(system: Any) -> str:
    if not hasattr(system, "order"):
        return "Full model"
    iterated = system.order and system.method != "series"
    return f"Reduced model, {'Fraser-Roussel iterate' if iterated else 'order'} {system.order}"


def _block(entry: _Analysed, headed: bool) -> str:
    parts = [f"=== {_heading(entry.system)} ==="] if headed else []
    for name, result in entry.results.items():
        if name == "reproduction_number":
            parts.append(_threshold(result))
        elif name == "averages":
            rows = "\n".join(f"{key}: {summary}" for key, summary in result.items())
            parts.append("Over one period\n" + textwrap.indent(rows, "  "))
        elif name == "equilibria" and "outcomes" in entry.results and result and result[0].hyperbolic is None:
            parts.append(result.text(apart_from=entry.results["outcomes"].equilibria))
        else:
            parts.append(str(result))
    return "\n\n".join(parts)


def _threshold(found: Threshold) -> str:
    """Over a period that is given as a number, the value alone."""
    from symred.printing.sheet import Sheet, wrap
    from symred.printing.text import text

    value = [] if found.value is None else [f"{found.value:.7g}"]
    if value and found.period is not None and found.period.is_number:
        return f"R0 = {value[0]}"
    formula = [] if found.number is None or found.number.is_Float else [text(found.number)]
    grounds = Sheet(tuple(found.grounds(found.headline()))).text()
    heading = wrap(" = ".join(["R0", *formula, *value])) if formula or value else "R0 has no short closed form"
    return "\n".join([heading, *("  " + line for line in (*grounds.splitlines(), *found.notes) if line)])


def _record(entry: _Analysed) -> dict[str, object]:
    from symred.export.json.analyses import RECORDS, threshold_record

    system, results, failures = entry
    fields: dict[str, object] = {"system": "full"}
    if hasattr(system, "order") and hasattr(system, "method"):
        fields = {"system": "reduced", "order": system.order, "method": system.method}
    for name, result in results.items():
        if name == "reproduction_number":
            formula = None
            if result.number is not None and not result.number.is_Float:
                with suppress(LimitError):
                    formula = result.in_parameters(result.number, means=True)
            fields[name] = {"formula": formula, "value": result.value}
            fields["next_generation"] = threshold_record(result)
        else:
            fields[name] = RECORDS[name](result)
    return fields | {"failures": {name: str(problem) for name, problem in failures.items()}}
