"""One function file, for MATLAB and for Octave."""

import re
from collections.abc import Iterable

from sympy.printing.octave import OctaveCodePrinter

from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules, is_ascii_name
from symred.export.code.program import Function
from symred.export.code.templates import template
from symred.export.code.writer import Writer, assignment, packed

_USAGE = (
    "Save this as {0}.m. `{0}` alone runs an example, and `m = {0}()` gives the values and the functions, as in "
    "m.rhs(t, state, params). `state` has the variables in the order of m.variables (for m.project, of m.states). "
    "`params` may be left out, or is a struct of the values that differ from m.params."
)
KEYWORDS = (
    "break case catch classdef continue do else elseif end end_try_catch end_unwind_protect endarguments endclassdef "
    "endenumeration endevents endfor endfunction endif endmethods endparfor endproperties endspmd endswitch endwhile "
    "for function global if otherwise parfor persistent return spmd switch try until unwind_protect "
    "unwind_protect_cleanup while arguments properties methods events enumeration"
).split()
_OWN = "state varargin values out solved zeros nargin nargout ans roots root_slopes with_defaults"
_PARTIAL = "sqrt log log1p asin acos acosh atanh".split()  # complex for some real arguments


class Matlab(Writer):
    syntax = Syntax(
        "MATLAB",
        OctaveCodePrinter().doprint,
        {
            "Pow": "{0}^{1}", "Piecewise": "choose({0}, {1}, {2})", "And": "({0} && {1})", "Or": "({0} || {1})",
            "polygamma": "feval('psi', {0}, {1})", "pi": "pi", "nan": "NaN", "inf": "Inf",
            "Root": "real_or_nan({0}^{1})", "Min": "min_or_nan({0}, {1})", "Max": "max_or_nan({0}, {1})",
            "expm1": "expm1({0})",
        } | {name: f"real_or_nan({name}({{0}}))" for name in _PARTIAL},
        call="values.{}",
        relations={"!=": "{0} ~= {1}"},
    )  # fmt: skip
    rules = Rules(frozenset([*KEYWORDS, *_OWN.split()]))

    def text(self, stem: str = "model") -> str:
        """Write the whole file. Its function is named `stem`, or `model` if `stem` cannot be its name."""
        self.require_variables()
        example = self.example("matlab", "getfield(with_defaults({{'{0}'}}, varargin{{:}}), '{0}')")
        blocks = [self._defaults(), *self._functions(), template("matlab", "helpers"), example]
        main = template("matlab", "main")
        called = re.findall(r"(\w+)\(", "\n".join([*blocks, main]))
        name = stem if is_ascii_name(stem) and len(stem) < 64 and stem not in called + KEYWORDS else "model"
        return "\n\n".join([f"{self._front(name)}\n{main}", *blocks]) + "\n"

    def _functions(self) -> list[str]:
        """The model's functions, and the helpers that they call."""
        p = self.program
        blocks = [*map(self._function, p.functions)]
        if p.repeat:
            blocks.append(template("matlab", "generation", repeat=self.key(p.repeat)))
        if p.roots:
            blocks += [self._anchor(), template("matlab", "roots")]
        if p.chains:
            paths = ";\n    ".join(packed(map(str, p.path(*chain)), "    ", " ...") for chain in p.chains)
            blocks.append(template("matlab", "environment", paths=paths))
        return blocks + self.helpers("matlab", ["choose", "real_or_nan", "min_or_nan", "max_or_nan"], blocks)

    def _front(self, name: str) -> str:
        p = self.program
        lines = [f"function m = {name}()", *remarks.commented(self.opening([_USAGE.format(name)]), "%"), ""]
        lines.append(f"  m.variables = {_strings(self.names[y] for y in p.variables)};")
        lines.append(f"  m.states = {_strings(self.names[x] for x in p.states)};")
        lines += ["  m.params = defaults();", *_column("m.start", self.data(p.start))]
        lines.append(f"  m.horizon = {self.syntax.number(p.until)};")
        handles = ["rhs", "jacobian", *(f.name for f in p.functions), "simulate"]
        if p.roots:
            handles.insert(-1, "roots")
        return "\n".join([*lines, *(f"  m.{handle} = @{handle};" for handle in dict.fromkeys(handles))])

    def _defaults(self) -> str:
        data = self.data(self.program.parameters)
        data += [(self.names[key], "", remarks.wanted(call)) for key, call in self.calls.items()]
        rows = [f"  values.{name} = " + (f"[];  % {note}" if note else f"{value};") for name, value, note in data]
        return "\n".join(["function values = defaults()", "  values = struct();", *rows, "end"])

    def _anchor(self) -> str:
        anchor = self.program.anchor
        lines = ["function [point, side] = anchor()"]
        lines.append("  % Time, the variables and the roots, at or near the branch to follow.")
        lines += _column("point", [("t", "0", ""), *self.data(anchor.point)])
        lines.append(f"  side = {anchor.side};  % the sign of the roots' determinant on that branch; 0 for either")
        return "\n".join([*lines, "end"])

    def _function(self, function: Function) -> str:
        body = self.body(function)
        parameters = [self.names[s] for s in body.parameters]
        needed = parameters + [self.names[key] for key in body.calls]
        lines = [f"function out = {function.name}(t, state, varargin)", f"  % {function.summary}."]
        if needed:
            lines.append(f"  values = with_defaults({_strings(needed)}, varargin{{:}});")
        lines += [f"  {name} = state({i + 1});" for i, name in body.state]
        lines += [f"  {name} = values.{name};" for name in parameters]
        for source, entries in body.solved.items():
            lines.append(f"  solved = {source}(t, state, varargin{{:}});")
            lines += [f"  {name} = solved({i + 1});" for i, name in entries]
        lines += [assignment(name, value, "  ", ";", " ...") for name, value in body.steps]
        lines.append(f"  out = zeros{(*function.shape, 1)[:2]};")
        for place, value in body.outputs:
            lines.append(assignment(f"out({', '.join(str(i + 1) for i in place)})", value, "  ", ";", " ..."))
        return "\n".join([*lines, "end"])


def _strings(names: Iterable[str]) -> str:
    return "{" + packed((f"'{name}'" for name in names), "    ", " ...") + "}"


def _column(name: str, data: list[tuple[str, str, str]]) -> list[str]:
    return [f"  {name} = [", *(f"    {value}  % {f'{note} {label}'.strip()}" for label, value, note in data), "  ];"]
