"""R, with the functions in the form that deSolve calls."""

from sympy.printing.rcode import RCodePrinter, reserved_words

from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules
from symred.export.code.program import Function
from symred.export.code.templates import template
from symred.export.code.writer import Writer, assignment, packed

COMPILED = 8000  # characters; R would spend many seconds on compiling a longer function
_USAGE = [
    "Each function takes (t, state, params). `state` has the variables in the order of `variables` (for `project`, "
    "of `states`). `params` is a named list or vector of the values that differ from `defaults`. `rhs` returns its "
    "result in a list, as deSolve expects. source() defines the functions, and Rscript also runs the example."
]
_RESERVED = "state params values out solved in function TRUE FALSE NULL NA Inf NaN T variables states recursive"


class R(Writer):
    syntax = Syntax(
        "R",
        RCodePrinter().doprint,
        {
            "Pow": "{0}^{1}", "Piecewise": "ifelse({0}, {1}, {2})", "And": "({0} & {1})", "Or": "({0} | {1})",
            "Mod": "(({0}) %% ({1}))", "Min": "min({0}, {1})", "Max": "max({0}, {1})", "sqrt": "sqrt({0})",
            "erf": "(sign({0})*pchisq(2*({0})^2, 1))", "polygamma": "psigamma({1}, {0})", "pi": "pi", "nan": "NaN",
            "inf": "Inf", "Environment": "chain_state({0}, {1})", "expm1": "expm1({0})", "log1p": "log1p({0})",
        },
        call="values${}",
    )  # fmt: skip
    rules = Rules(frozenset([*reserved_words, *_RESERVED.split()]))

    def text(self) -> str:
        self.require_variables()
        p = self.program
        blocks = ["\n".join(remarks.commented(self.opening(_USAGE), "#")), "\n".join(self._data())]
        blocks += map(self._function, p.functions)
        if p.repeat:
            blocks.append(template("r", "generation", repeat=self.key(p.repeat)))
        if p.roots:
            blocks.append(template("r", "roots"))
        if p.chains:
            blocks.append(template("r", "environment"))
        example = self.example("r", 'with_defaults(params, "{0}")${0}')
        return "\n\n".join([*blocks, template("r", "helpers"), example, template("r", "main")]) + "\n"

    def _data(self) -> list[str]:
        p = self.program
        lines = [
            f"{name} <- {_strings([self.names[s] for s in symbols])}"
            for name, symbols in (("variables", p.variables), ("states", p.states))
        ]
        functions = [(self.names[key], "NaN", remarks.wanted(call)) for key, call in self.calls.items()]
        lines += _named("defaults <- list(", self.data(p.parameters) + functions)
        lines += [*_named("start <- c(", self.data(p.start)), f"until <- {self.syntax.number(p.until)}"]
        if p.roots:
            head = "anchor <- c(  # time, the variables and the roots, at or near the branch to follow"
            lines += _named(head, [("t", "0", ""), *self.data(p.anchor.point)])
            lines.append(f"side <- {p.anchor.side}  # the sign of the roots' determinant on that branch; 0 for either")
        if p.chains:
            paths = ",\n".join(f"  c({packed(map(str, p.path(*chain)), '    ')})" for chain in p.chains)
            lines.append(f"paths <- list(\n{paths}\n)")
        return lines

    def _function(self, function: Function) -> str:
        body = self.body(function)
        parameters = [self.names[s] for s in body.parameters]
        needed = parameters + [self.names[key] for key in body.calls]
        lines = [f"# {function.summary}.", f"{function.name} <- function(t, state, params = NULL) {{"]
        if needed:
            lines.append(f"  values <- with_defaults(params, {_strings(needed)})")
        lines += [f"  {name} <- state[[{i + 1}]]" for i, name in body.state]
        lines += [f"  {name} <- values${name}" for name in parameters]
        for source, entries in body.solved.items():
            lines.append(f"  solved <- {source}(t, state, params)")
            lines += [f"  {name} <- solved[[{i + 1}]]" for i, name in entries]
        lines += [assignment(name, value, "  ", sign="<-") for name, value in body.steps]
        size = ", ".join(map(str, function.shape))
        lines.append(f"  out <- {'matrix(0, ' if function.shape[1:] else 'numeric('}{size})")
        lines += [assignment(f"out{[i + 1 for i in at]}", value, "  ", sign="<-") for at, value in body.outputs]
        named = {"lift": "states", "advance": "states", "project": "variables"}.get(function.name)
        result = f"setNames(out, {named})" if named else "list(out)" if function.name == "rhs" else "out"
        if sum(map(len, lines)) > COMPILED:
            lines[1] = lines[1].removesuffix("{") + "eval(quote({  # too long for R's byte compiler to pay"
            return "\n".join([*lines, f"  {result}", "}))"])
        return "\n".join([*lines, f"  {result}", "}"])


def _strings(names: list[str]) -> str:
    return "c(" + packed((f'"{name}"' for name in names), "    ") + ")"


def _named(head: str, data: list[tuple[str, str, str]]) -> list[str]:
    """Write the lines of a named list or vector that opens with `head`."""
    rows = []
    for count, (name, value, note) in enumerate(data, 1):
        row = f"  {name} = {value}," if count < len(data) else f"  {name} = {value}"
        rows.append(f"{row}  # {note}" if note else row)
    return [head, *rows, ")"]
