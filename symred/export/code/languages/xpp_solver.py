"""How XPPAUT integrates a file: its options, and a variable that keeps it from stepping over a switch in time."""

import math

import sympy as sp

from symred.export.code.program import Program
from symred.export.code.start import jump_sizes

ROWS = 500  # of a flow's output, at the least
STORED = 5000  # rows that XPPAUT keeps by default
WAVES = 100  # radians that the sentinel turns over the horizon, which keep the solver's steps short
RELAXATIONS = 1000  # of the sentinel over the horizon; at 100, half the pulses of 1e-7 of the horizon are lost
SENTINEL = (
    "The rate of `{}` jumps at each switch in time, at any parameter values, so an adaptive method closes in on each. "
    "A pulse shorter than 1e-7 of the model's horizon can be missed, as can any with a fixed step. `toler` and `dt` "
    "suit the values below: if the integration is not completed, raise `toler` or lower `dt`."
)


def size_of(program: Program) -> float:
    """Give the scale of the variables: the largest initial value, or 1 if there is none but 0."""
    return max((abs(value) for value in program.start.values() if value), default=1.0)


def sentinel(program: Program) -> dict[sp.Symbol, sp.Expr]:
    """Build {variable: rate}, with a rate that jumps at every switch in time. Empty if there is no switch.

    Error control then ends a step at each. XPPAUT's own events (`global`) are looked for only between outputs.
    """
    if program.marks is None:
        return {}
    # Unrelated weights keep two marks that change together from cancelling.
    terms = [_rounded(math.sqrt(sp.prime(i))) * mark for i, mark in enumerate(program.marks.outputs, 1)]
    phase = sp.Add(*terms, _rounded(WAVES / program.until) * program.time)
    variable = sp.Dummy("sentinel")
    goal = _rounded(size_of(program)) * (2 + sp.cos(phase))  # away from 0, where the tolerance would be too fine
    return {variable: _rounded(RELAXATIONS / program.until) * (goal - variable)}


def solver_options(program: Program) -> str:
    """Write the line that sets the method, its tolerances and the outputs."""
    if program.discrete:
        return f"@ meth=discrete,total={program.count},maxstor={max(program.count + 10, STORED)}"
    jumps = jump_sizes(program.system, program.until) if program.marks else {}
    # No step is shorter than the spacing of floats, so the one across a jump errs by that much times the jump.
    absolute = max([1e-12 * size_of(program), *(jump * math.ulp(t) for t, jump in jumps.items())])
    rows = ROWS * max(1, math.ceil(len(jumps) / ROWS))  # cvode has steps for only a few switches in each row
    # With cvode, `toler` acts as the absolute tolerance and `atoler` as the relative one.
    line = f"@ meth=cvode,toler={absolute:.0e},atoler=1e-9,total={program.until!r},dt={program.until / rows!r}"
    return line if rows < STORED else f"{line},maxstor={rows + 10}"


def _rounded(value: float) -> sp.Rational:
    return sp.Rational(f"{value:.5g}")
