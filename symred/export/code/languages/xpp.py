"""An .ode file for XPPAUT, which has one flat list of short names, no loops, and tables of fixed size."""

import math
import re
from collections.abc import Hashable
from functools import cached_property

import sympy as sp

from symred.algebra.expressions import substitute
from symred.errors import ExportError
from symred.evaluation.routine import Routine
from symred.export.code import remarks
from symred.export.code.formulas import Code, Syntax
from symred.export.code.languages.xpp_solver import SENTINEL, sentinel, size_of, solver_options
from symred.export.code.names import Rules
from symred.export.code.sharing import shared
from symred.export.code.unrolling import composed, iterated, newton_step
from symred.export.code.writer import Writer

# The limits of version 6.11, which later ones keep or raise. Past some of them it fails without a word.
PARAMETERS, QUANTITIES, FUNCTIONS, ARGUMENTS, INSTRUCTIONS = 290, 1940, 50, 9, 250
COLUMNS = 1000  # that `only` can name
LONGEST = 45  # symbols and operations in a formula; a number takes three instructions
REFINEMENTS = 4  # Newton steps
_RESERVED = (
    "start end atan2 max min sin cos tan asin acos atan sinh tanh cosh abs exp ln log log10 sqrt heav sign flr ceil "
    "mod delay ran if then else not normal besselj bessely besseli nxxqq erf erfc sum of shift del_shft hom_bcs ishift "
    "poisson set lgamma int pi mouse_x mouse_y mouse_vx mouse_vy done"
)
_SAME = "exp sqrt sin cos tan sinh cosh tanh asin acos atan sign erf"


class Xpp(Writer):
    syntax = Syntax(
        "XPPAUT",
        None,
        {name: f"{name}({{0}})" for name in _SAME.split()} | {
            "Pow": "{0}^{1}", "Piecewise": "(if({0})then({1})else({2}))", "And": "({0})&({1})", "Or": "({0})|({1})",
            "log": "ln({0})", "Abs": "abs({0})", "floor": "flr({0})", "ceiling": "(-flr(-({0})))",
            "atan2": "atan2({0},{1})", "Min": "min({0},{1})", "Max": "max({0},{1})",
            "Mod": "({0}-({1})*flr(({0})/({1})))", "asinh": "(sign({0})*ln(abs({0})+sqrt(({0})^2+1)))",
            "acosh": "ln({0}+sqrt(({0})^2-1))", "atanh": "(ln((1+({0}))/(1-({0})))/2)",
            "gamma": "(if(({0})>0)then(1)else(sign(sin(pi*({0}))))*exp(lgamma({0})))",
            "expm1": "(exp({0})-1)", "log1p": "ln(1+({0}))", "pi": "pi", "nan": "sqrt(-1)", "inf": "exp(1000)",
        },
        relations={sign: f"({{0}}){sign}({{1}})" for sign in ("<", "<=", ">", ">=", "==", "!=")},
    )  # fmt: skip
    rules = Rules(frozenset([*_RESERVED.split(), *(f"arg{i}" for i in range(1, 21))]), 9, ignore_case=True)

    @cached_property
    def _outputs(self) -> dict[sp.Symbol, sp.Expr]:
        """The states of the full model that are not variables. XPPAUT shows them, but no formula can use them."""
        p = self.program
        lifted = dict(zip(p.states, p.lift.outputs, strict=True)) | {x: x for x in p.roots if x not in p.states}
        return {x: value for x, value in lifted.items() if x not in p.variables}

    @cached_property
    def _roots(self) -> dict[sp.Symbol, sp.Symbol]:
        return {x: sp.Dummy(f"{x.name}_near") for x in self.program.roots}

    def _unit(self, root: sp.Symbol) -> sp.Rational:
        """The power of ten in which XPPAUT follows a root, since the tolerance of its solve is absolute."""
        value = self.program.anchor.point[root]
        return sp.Integer(10) ** (math.floor(math.log10(abs(value))) if value else 0)

    @cached_property
    def _sentinel(self) -> dict[sp.Symbol, sp.Expr]:
        return sentinel(self.program)

    @cached_property
    def _routine(self) -> Routine:
        """All the formulas as one: the equations, the sentinel, the outputs, then what the roots make 0."""
        p = self.program
        rhs = self._generation() if p.fast else p.rhs
        if p.marks:
            rhs = Routine(rhs.steps + p.marks.steps, (*rhs.outputs, *self._sentinel.values()))
        both = Routine.of(dict(rhs.steps + p.lift.steps), [*rhs.outputs, *self._outputs.values()])
        if p.roots:
            # XPPAUT's own solve is coarse, and its output has the roots of the integrator's last trial. So it only
            # follows the root, by making Newton's correction vanish, and the formulas refine that.
            newton = iterated(newton_step(p.residuals, p.roots), p.roots, REFINEMENTS)
            both = composed(both, p.roots, newton)
            corrections = [1000 * (x - new) / self._unit(x) for x, new in zip(p.roots, newton.outputs, strict=True)]
            both = Routine(both.steps, (*both.outputs, *corrections))
        moved = {x: self._unit(x) * near for x, near in self._roots.items()}
        if p.discrete and p.step != 1:  # XPPAUT's t counts the steps
            moved[p.time] = p.tick * p.time
        steps = {name: substitute(value, moved) for name, value in both.steps}
        whole = Routine.of(steps, [substitute(output, moved) for output in both.outputs])
        return shared(whole, LONGEST, "w")

    def _generation(self) -> Routine:
        p = self.program
        assert p.fast is not None and p.repeat is not None
        repeat = p.parameters[p.repeat]
        if repeat is None:
            raise ExportError("XPPAUT has no loops, so the fast steps are written out. Give `repeat`, or --repeat.")
        if p.roots:
            raise ExportError("XPPAUT cannot solve implicit equations within the fast steps. Choose another target.")
        self._within(repeat * len(p.variables), QUANTITIES, "quantities, with its fast steps written out")
        return composed(p.rhs, p.variables, iterated(p.fast, p.variables, int(repeat)), f"_{repeat}")

    def routines(self) -> list[Routine]:
        return [self._routine]

    def wishes(self) -> dict[Hashable, str]:
        p = self.program
        unused = {name for routine in p.routines for name, _ in routine.steps} - dict(self._routine.steps).keys()
        return {key: wish for key, wish in super().wishes().items() if key not in unused}

    def text(self) -> str:
        self.require_variables()
        p = self.program
        if p.chains:
            raise ExportError("XPPAUT cannot repeat the random draws of `markov`. Use `cycle`, or another target.")
        self.names.claim({s: s.name for s in [*self._sentinel, *self._roots.values(), *dict(self._routine.steps)]})
        blocks = [self._opening(), self._parameters(), self._functions(), *self._formulas(), self._start()]
        return "\n\n".join("\n".join(block) for block in [*blocks, self._options()] if block) + "\n"

    def _within(self, count: float, most: int, what: str) -> None:
        if count > most:
            raise ExportError(
                f"The model needs {count:,.0f} {what}, and XPPAUT holds {most:,}. Choose another target, or make the "
                "model smaller: --numbers (`with_numbers`) puts the values into its formulas."
            )

    def _opening(self) -> list[str]:
        p = self.program
        usage = ["Run `xppaut FILE.ode`, or with -silent to write output.dat. XPPAUT works out the Jacobian itself."]
        if p.repeat:
            usage.append(f"Each step holds {p.parameters[p.repeat]} fast steps and the slow one.")
        if p.roots:
            usage.append("`solv` follows the implicit roots, and Newton steps refine them. Past a fold it may jump.")
        usage += remarks.switching(p, " ".join(SENTINEL.format(self.names[s]) for s in self._sentinel))
        clock = remarks.clock(p) if p.step in (None, 1) else f"t counts steps, and slow time is {p.step}*t."
        lines = remarks.commented([*remarks.opening(p, self.changed, self.incomplete), "", clock, *usage], "#")
        return list(map(_inert, lines))

    def _parameters(self) -> list[str]:
        values = {s: value for s, value in self.program.parameters.items() if s != self.program.repeat}
        lines = []
        for i, (name, value, note) in enumerate(self.data(values)):
            if i == PARAMETERS:
                lines.append("# XPPAUT holds no more parameters, so the rest are fixed quantities.")
            if note:
                lines.append(f"# {note}: {name}")
            lines.append(f"par {name}={'nan' if note else value}" if i < PARAMETERS else f"{name}={value}")
        count = max(len(values) - PARAMETERS, 0)
        count += len(self._routine.steps) + len(self._routine.outputs)
        self._within(count, QUANTITIES, "variables and fixed quantities")
        return lines

    def _functions(self) -> list[str]:
        self._within(len(self.calls), FUNCTIONS, "functions")
        lines = []
        for key, call in self.calls.items():
            self._within(len(call.args), ARGUMENTS, f"arguments of {call.name}")
            local = self.names.scope()  # not t, since `r(t)=` would declare an integral equation
            local.claim({i: f"x{i + 1}" for i in range(len(call.args))})
            head = f"{self.names[key]}({','.join(local[i] for i in range(len(call.args)))})"
            lines += [_inert(f"# {remarks.wanted(call)}"), f"{head}={self.syntax.forms['nan']}"]
        return lines

    def _formulas(self) -> list[list[str]]:
        p, code = self.program, Code(self.syntax, self.names, self.program)

        def line(left: str, value: sp.Expr) -> str:
            tokens = re.findall(r"[A-Za-z]\w*|[\d.]+(?:e[-+]?\d+)?|[<>=!]=|[^ (),]", code(value))
            size = sum(3 if token[0].isdigit() or token in ("then", "else") else 1 for token in tokens)
            self._within(size, INSTRUCTIONS, "instructions for one condition")
            return f"{left}={code(value).replace(' ', '')}"

        lefts = [self.names[y] + ("(t+1)" if p.discrete else "'") for y in (*p.variables, *self._sentinel)]
        lefts += [f"aux {self.names[x]}" for x in self._outputs] + ["0"] * len(p.roots)
        steps = [line(self.names[name], value) for name, value in self._routine.steps]
        return [steps, [line(left, value) for left, value in zip(lefts, self._routine.outputs, strict=True)]]

    def _start(self) -> list[str]:
        p, lines = self.program, []
        for name, value, note in self.data(p.start):
            lines += [f"# {note}: {name}", f"init {name}=nan"] if note else [f"init {name}={value}"]
        lines += [f"init {self.names[s]}={self.syntax.number(size_of(p))}" for s in self._sentinel]
        guesses = {near: (v := p.anchor.point[x]) and v / float(self._unit(x)) for x, near in self._roots.items()}
        for name, value, note in self.data(guesses):
            if note:
                lines.append(f"# {note}: a value near the root {name}")
            lines.append(f"solv {name}={value}")
        return lines

    def _options(self) -> list[str]:
        p = self.program
        lines = [solver_options(p)]
        shown = ["t", *(self.names[x] for x in (*p.variables, *self._outputs))]
        if p.marks and len(shown) <= COLUMNS:  # keeps the sentinel out of output.dat
            lines += [f"only {','.join(shown[i : i + 10])}" for i in range(0, len(shown), 10)]
        return [*lines, f"@ bound=1e37,xhi={p.count if p.discrete else p.until:g}", "done"]


def _inert(comment: str) -> str:
    """Replace backslashes and square brackets, which XPPAUT acts on before it looks for comments."""
    return comment.translate(str.maketrans("\\[]", "/()"))
