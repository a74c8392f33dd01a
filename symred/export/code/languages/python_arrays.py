"""A general model or reduction as Python on arrays, whose formulas are the same at any size."""

from __future__ import annotations

import builtins
import keyword
import textwrap
from importlib.resources import files
from typing import Any

import numpy as np

from symred.algebra.indexed import Key, Solved
from symred.errors import ExportError, MissingValueError
from symred.evaluation import arrays
from symred.export.code.names import Names, Rules
from symred.export.code.templates import template
from symred.model.general import General
from symred.numerics.general.program import Program, Signature
from symred.numerics.general.runs import full_system
from symred.numerics.general.validity import Reduced

_OWN = "bind values total state special SimpleNamespace rhs lift project initial fast_step slow_step"
_RULES = Rules(frozenset([*keyword.kwlist, *vars(builtins), *vars(arrays), *_OWN.split()]), prefixes=("solve_", "root"))
_GENERATION = '''def rhs(t, state, params=None):
    """The next value of each variable, after the fast steps and the slow one."""
    for _ in range(repeat):
        state = fast_step(t, state, params)
    return slow_step(t, state, params)'''
_JACOBIAN = '''@np.errstate(all="ignore")
def jacobian(t, state, params=None):
    """The derivative of rhs in the variables, as a sparse matrix."""
    return linearised(lambda x: _bound(params).rhs(np.float64(t), x), np.asarray(state, dtype=float))[1]'''


def python_on_arrays(system: General) -> str:
    program, names = Program(system), Names(_RULES)
    functions = (program.reduced if program.reduction else program.full) | program.initial

    def name(key: Key) -> str:
        clash = key[1] > 0 and any(other[0] == key[0] and 0 <= other[1] < key[1] for other in keys)
        names.claim({key: f"{key[0]}_{'ijkl'[: key[1]]}" if clash else key[0].lstrip("#")})
        return names[key]

    keys = {*program.model.keys, *(f.key for f in (*program.variables, *program.steps))}
    formulas = program.source(functions, name, str)
    runtime = (files("symred.evaluation") / "arrays.py").read_text(encoding="utf-8").split('"""', 2)[2]
    imports, _, runtime = runtime.partition("Ranges =")
    imports = imports.strip().replace("from typing", "from types import SimpleNamespace\nfrom typing")
    blocks = [
        _header(program) + "\n\n" + imports.replace("import sparse", "import sparse, special"),
        _values(program, functions),
        formulas,
        "# What follows is the same for every model.\nRanges =" + runtime.rstrip(),
        _interface(program, functions),
    ]
    return "\n\n\n".join(blocks) + "\n"


def _header(program: Program) -> str:
    what = f"The aggregated model at order {program.reduction.order}" if program.reduction else "A model"
    remarks = (
        "t is slow time. Each function takes (t, state, params=None). `state` has the members of each of `variables`, "
        "end to end, with the last index running fastest. `params` is a dict of the values that differ from those "
        "below. A family takes one number, a list or an array counted from 1, a sparse matrix, or a function of arrays "
        "of indices. Run this file for an example."
    )
    if program.reduction:
        remarks += " It does not check that the reduction holds; symred's `simulate` does."
    return f'"""{what}, on arrays, for any size. Written by symred."""\n\n' + textwrap.fill(
        remarks, 110, initial_indent="# ", subsequent_indent="# "
    )


def _literal(value: Any) -> str:
    if hasattr(value, "tocoo"):
        links = value.tocoo()
        places = f"({_literal(links.row)}, {_literal(links.col)})"
        return f"sparse.coo_matrix(({_literal(links.data)}, {places}), {tuple(map(int, links.shape))})"
    if value is None:
        return "None"
    try:
        numbers = np.asarray(value)
        numbers = numbers if numbers.dtype.kind in "iu" else numbers.astype(float)
    except (TypeError, ValueError):
        raise ExportError("The values of a family must be numbers, in rows of equal length.") from None
    text = repr(numbers.tolist()).replace("nan", "np.nan").replace("inf", "np.inf")
    return textwrap.fill(text, 110, subsequent_indent=" " * 8)


def _values(program: Program, functions: dict[str, Signature]) -> str:
    model, states = program.model, [family.name for family in program.states]
    used = dict.fromkeys(name for name, _ in program.parameters(functions))
    used |= {str(model.eps): None} if model.discrete and model.in_fast_time else {}
    rows = [f"    {name!r}: {_literal(program.values.get(name))}," for name in used]
    lines = [f"variables = {[family.name for family in program.variables]!r}", f"initial_names = {states!r}"]
    lines += ["params = {", *rows, "}", f"until = {model.until or 10}"]
    if model.fast and not program.reduction:
        lines.append(f"repeat = {model.repeat}")
    return "\n".join(lines + _at_these_values(program))


def _at_these_values(program: Program) -> list[str]:
    """What only a run can find."""
    reduction, found = program.reduction, dict[str, Any](switches=[], roots=[])
    if reduction and reduction.order:
        found["shift"] = 0.0
    timed = program.marks(*(program.reduced if reduction else program.full).get("rhs", ((), {}))[::-1])
    if "shift" in found or timed or program.roots:
        try:
            numeric = Reduced(reduction) if reduction else full_system(program.model)
            found["switches"] = numeric.switches(program.model.until or 10)
            if isinstance(numeric, Reduced):
                found["shift"] = numeric.start - numeric.functions.project(0.0, numeric.initial)
                found["roots"] = [guess(0.0, numeric.settled) for _, guess in numeric.functions.roots]
        except MissingValueError:
            return [
                "# Only values can give these: the times of switches, where roots start, and what the layer adds.",
                *(f"{name} = {value}" for name, value in found.items()),
            ]
    roots = f"[{', '.join(map(_literal, found.pop('roots')))}]"
    lines = [f"roots = {roots}", *(f"{name} = {_literal(value)}" for name, value in found.items())]
    return [
        "# At the values above: where implicit roots start, the times of switches, and what the layer adds.",
        *lines,
    ]


def _interface(program: Program, functions: dict[str, Signature]) -> str:
    model, reduction = program.model, program.reduction
    own = [name for name in functions if name != "initial" and not name.startswith("root")]
    blocks = ["\n".join(f"{name} = _public({name!r})" for name in own)]
    if "rhs" not in own:
        blocks.append(_GENERATION)
    elif not any(isinstance(step, Solved) for step in program.varying(functions["rhs"][1])):
        blocks.append(_JACOBIAN)
    start = "state" if not reduction else "bound.project(0.0, state)"
    start += (
        " + (0.0 if params else shift)  # other values would need their own" if reduction and reduction.order else ""
    )
    tick = f"{{**globals()['params'], **(params or {{}})}}[{str(model.eps)!r}]" if model.in_fast_time else "1"
    run = template("python", "arrays_map", tick=tick) if model.discrete else template("python", "arrays_flow")
    return template("python", "arrays", functions="\n\n\n".join(blocks), start=start, run=run)
