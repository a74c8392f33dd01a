"""What the comments of a generated file say, as text that cannot leave its comment."""

import textwrap
from collections.abc import Iterable, Mapping

import symred
from symred.algebra.expressions import Call
from symred.export.code.program import Program, undefined
from symred.export.code.start import uncorrected
from symred.printing.names import listing
from symred.printing.text import Text, text
from symred.reduction.result import Reduction

WIDTH = 100
CONDITIONS = 12  # the most that are written out


def printable(words: str) -> str:
    """Make the text one line, without control characters or marks that reorder text."""
    return " ".join("".join(c if c.isprintable() else " " for c in words).split())


def commented(remarks: Iterable[str], mark: str) -> list[str]:
    """Wrap the remarks as comment lines, each with its indentation. The space after the mark rules out directives."""
    lines = []
    for remark in remarks:
        indent = " " * (len(remark) - len(remark.lstrip(" ")))
        body = remark.strip() if remark.isprintable() else printable(remark)
        rows = textwrap.wrap(body, WIDTH, initial_indent=indent, subsequent_indent=indent * 2, break_on_hyphens=False)
        lines += [f"{mark} {row}" for row in rows] or [mark]
    return lines


def origin(reduction: Reduction) -> list[str]:
    """Say what a reduction came from, and when it holds."""
    branch = reduction.branch
    how = f"Fraser-Roussel iterate {reduction.order}" if reduction.method != "series" else f"order {reduction.order}"
    how = "exactly" if reduction.is_exact else how
    remarks = [f"Reduced by symred {symred.__version__} ({how}) from a model in {listing(reduction.full.states, 12)}."]
    remarks += [f"  {total} = {text(quantity)}" for total, quantity in reduction.globals.items()]
    if reduction.is_exact:
        return [*remarks, *reduction.notes]
    stability = branch.stability().heading.removeprefix("Stability: ")
    remarks.append(f"Fast equilibrium (branch {branch.index}): {stability}{':' if branch.compact_conditions else '.'}")
    remarks += [f"  {text(condition)}" for condition in branch.compact_conditions[:CONDITIONS]]
    if len(branch.compact_conditions) > CONDITIONS:
        remarks.append("  and more, which `symred reduce` prints")
    if branch.observed.holds is False:
        remarks.append(f"WARNING: at the given values {branch.observed.finding}.")
    if plain := uncorrected(reduction):
        remarks.append(f"The start of {listing(plain)} is right only at order 0: its correction needs what is missing.")
    return [*remarks, *reduction.notes]


def renamings(changed: Mapping[str, str]) -> list[str]:
    """Say which names had to change, given {new name: old name}."""
    if not changed:
        return []
    return [f"Renamed: {', '.join(f'{old} is {new}' for new, old in changed.items())}."]


def opening(program: Program, changed: Mapping[str, str], missing: bool) -> list[str]:
    """List the remarks that open a file: title, origin, assumptions, changed names and missing values."""
    model, reduction = program.model, program.reduction
    remarks = [f"Model: {model.title}", ""] if printable(model.title) else []
    remarks += origin(reduction) if reduction else [f"The full model, written by symred {symred.__version__}."]
    if model.assumptions:
        remarks.append(f"Assumed: {', '.join(map(text, model.assumptions))}.")
    remarks += renamings(changed)
    if missing:
        remarks.append("What is marked MISSING has no value in the model. Give it one before use.")
    return remarks


def clock(program: Program) -> str:
    """Say what t measures."""
    if not program.discrete:
        return "t is slow time." if program.model.eps else "t is time."
    return "t counts generations." if program.step == 1 else f"t is slow time, and one step takes {program.step}."


def switching(program: Program, method: str) -> list[str]:
    """Say how the example treats switches in time, given the `method` of its language, and which it cannot see."""
    remarks = []
    if program.marks:
        remarks.append(f"{method} A switch that depends on a variable is left to the solver's error control.")
    if not program.discrete and program.time in program.rhs.inputs | program.residuals.inputs:
        unseen = dict.fromkeys(name for name, _ in undefined([program.rhs, program.residuals]))
        if unseen:
            remarks.append(f"The example may step over a short pulse inside the definition of {listing(unseen)}.")
    return remarks


def wanted(call: Call) -> str:
    """Say what to supply for a function without a definition."""
    what = "derivative" if any(call.orders) else "function"
    return f"MISSING: the {what} {printable(Text()(call.expr()))[:80]}"
