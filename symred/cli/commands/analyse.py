"""Find equilibria, bifurcations, periodic orbits and thresholds, of the reduced and the full model."""

import argparse
import textwrap
from typing import Any

import symred as sr
from symred.cli import options
from symred.errors import MissingValueError, ModelError, SymredError, warn

DRAWN = ("bifurcations", "orbit", "equilibria")  # the first of these that was asked for is plotted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model_options(parser)
    options.add_reduction_options(parser, several_orders=True)
    options.add_format_option(parser)
    add = parser.add_argument_group(
        "what to find (default: the orbit if --period is given, else equilibria)"
    ).add_argument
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
    found = _results(_systems(args, model), tasks)
    if args.plot:
        sr.plot([results[drawn] for _, results, _ in found if drawn in results], args.plot)
    if args.format == "json":
        options.print_json("analyse", {"systems": [_record(*entry) for entry in found]})
    else:
        print("\n\n".join(_block(system, results, len(found) > 1) for system, results, _ in found if results))


def _systems(args: argparse.Namespace, model: Any) -> list[Any]:
    reducible = model.eps is not None or bool(getattr(model, "fast", None))
    orders = dict.fromkeys(args.order) if args.only == "reduced" or (reducible and args.only is None) else ()
    return options.reductions(args, model, orders) + [model] * (args.only != "reduced")


def _number(model: Any, text: str, option: str) -> float:
    value = model.written_out(model.inputs().formula(text)).xreplace(model.numbers)
    if not (value.is_number and value.is_real):
        raise ModelError(f"{option} takes a number, or a formula in parameters that have values, not {text}.")
    return float(value)


def _tasks(args: argparse.Namespace, model: Any) -> dict[str, Any]:
    """For each analysis that was asked for, a function of the system."""
    period = None if args.period is None else _number(model, args.period, "--period")
    interval: Any = args.vary and [_number(model, end, "--vary") for end in args.vary[1:]]
    absent, infected, invaders = (options.names(names) for names in (args.absent, args.infected, args.invaders))
    nothing = not (args.equilibria or args.vary or args.orbit or infected or invaders or args.averages is not None)
    orbit = args.orbit or absent or (nothing and period is not None)
    tasks = {
        "equilibria": (args.equilibria or (nothing and not orbit), sr.equilibria),
        "bifurcations": (args.vary, lambda system: sr.bifurcations(system, args.vary[0], interval)),
        "orbit": (orbit, lambda system: sr.periodic_orbit(system, period, absent=absent)),
        "reproduction_number": (infected, lambda system: sr.reproduction_number(system, infected, period)),
        "invasion": (invaders, lambda system: sr.invasion(system, invaders, period)),
        "averages": (args.averages is not None, lambda system: sr.over_period(system, args.averages or None, period)),
    }
    return {name: task for name, (wanted, task) in tasks.items() if wanted}


def _results(systems: list[Any], tasks: dict[str, Any]) -> list[tuple[Any, dict[str, Any], dict[str, SymredError]]]:
    """What only some systems have, as order 0 may lack the full model's limit cycle, is a finding and no failure."""
    found: list[tuple[Any, dict[str, Any], dict[str, SymredError]]] = [(system, {}, {}) for system in systems]
    for name, task in tasks.items():
        for system, results, failures in found:
            try:
                results[name] = task(system)
            except SymredError as problem:
                failures[name] = problem
        if all(name in failures for _, _, failures in found):
            raise found[0][2][name]
        for system, _, failures in found:
            if name in failures:
                warn(f"{_heading(system)}: {failures[name]}")
    return found


def _heading(system: Any) -> str:
    if not isinstance(system, sr.Reduction):
        return "Full model"
    iterated = system.order and system.method != "series"
    return f"Reduced model, {'Fraser-Roussel iterate' if iterated else 'order'} {system.order}"


def _block(system: Any, results: dict[str, Any], headed: bool) -> str:
    from symred.printing.sheet import wrap
    from symred.printing.text import Text

    parts = [f"=== {_heading(system)} ==="] * headed
    for name, result in results.items():
        if name == "reproduction_number":
            value = _value(system, result)
            formula = [] if isinstance(result, float) or result.is_Float else [Text()(result)]
            parts.append(wrap(" = ".join(["R0", *formula, *([] if value is None else [f"{value:.7g}"])])))
        elif name == "averages":
            rows = "\n".join(f"{key}: {summary}" for key, summary in result.items())
            parts.append("Over one period\n" + textwrap.indent(rows, "  "))
        else:
            parts.append(str(result))
    return "\n\n".join(parts)


def _value(system: Any, number: Any) -> float | None:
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


def _record(system: Any, results: dict[str, Any], failures: dict[str, SymredError]) -> dict[str, Any]:
    from symred.export.json import analyses as records

    reduced = isinstance(system, sr.Reduction)
    fields = {"system": "reduced" if reduced else "full"}
    fields |= {"order": system.order, "method": system.method} if reduced else {}
    writers: dict[str, Any] = {
        "equilibria": records.equilibria_record,
        "bifurcations": records.bifurcations_record,
        "orbit": records.orbit_record,
        "reproduction_number": lambda r: {
            "formula": None if isinstance(r, float) or r.is_Float else r,
            "value": _value(system, r),
        },
        "invasion": records.invasion_record,
        "averages": records.averages_record,
    }
    failed = {"failures": {name: str(problem) for name, problem in failures.items()}}
    return fields | {name: writers[name](result) for name, result in results.items()} | failed
