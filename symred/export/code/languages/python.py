"""Python that needs only NumPy and SciPy, and works on arrays of states."""

import keyword
from collections.abc import Hashable
from functools import cached_property

import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from symred.algebra.expressions import nodes
from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules
from symred.export.code.program import Function, label
from symred.export.code.templates import template
from symred.export.code.writer import MISSING, Writer, assignment, packed
from symred.printing.names import fresh

_USAGE = [
    "Each function takes (t, state, params=None). `state` has one entry for each of `variables` along its first axis "
    "(for `project`, each of `states`). Further axes broadcast with t and with the parameters. `params` is a dict of "
    "the values that differ from those below. Run this file for an example."
]


class Python(Writer):
    syntax = Syntax(
        "Python",
        lambda expr: SciPyPrinter().doprint(expr).replace("numpy.", "np."),
        {
            "Pow": "{0}**{1}", "Piecewise": "np.where({0}, {1}, {2})[()]", "And": "({0}) & ({1})",
            "Or": "({0}) | ({1})", "Min": "np.minimum({0}, {1})", "Max": "np.maximum({0}, {1})",
            "Mod": "np.mod({0}, {1})", "polygamma": "scipy.special.polygamma({0}, {1})", "pi": "np.pi",
            "nan": "np.nan", "inf": "np.inf", "expm1": "np.expm1({0})", "log1p": "np.log1p({0})",
        },
    )  # fmt: skip
    rules = Rules(frozenset([*keyword.kwlist, *"state params values out float roots root_slopes environment".split()]))

    @cached_property
    def _keys(self) -> dict[Hashable, str]:
        """The keys of `params`. They keep the model's own names, since any text can be a key."""
        keys: dict[Hashable, str] = {}
        taken: set[str] = set()
        wishes = {p: p.name for p in self.program.parameters} | {key: label(c) for key, c in self.calls.items()}
        for key, wish in wishes.items():
            keys[key] = fresh([wish], taken)
            taken.add(keys[key])
        return keys

    def key(self, key: Hashable) -> str:
        return _quoted(self._keys[key])

    def text(self) -> str:
        p = self.program
        blocks = [*map(self._function, p.functions)]
        if p.repeat:
            blocks.append(template("python", "generation", repeat=self.key(p.repeat)))
        if p.roots:
            blocks.append(template("python", "roots"))
        imports = ["import numpy as np"]
        if p.chains:
            blocks.append(template("python", "environment"))
            imports.insert(0, "import random\n")
        if any("scipy.special." in block for block in blocks):
            imports.append("import scipy.special")
        example = self.example("python", "_values(params, {})[0]")
        blocks += [template("python", "helpers"), example, template("python", "main")]
        # The user's text stays off the first two lines, where a comment can declare an encoding.
        head = ['"""A model as functions of NumPy arrays."""', "", *remarks.commented(self.opening(_USAGE), "#")]
        return "\n\n\n".join(["\n".join([*head, "", *imports, "", *self._data()]), *blocks]) + "\n"

    def _data(self) -> list[str]:
        p = self.program
        lines = [
            f"{name} = [{packed((_quoted(s.name) for s in symbols), '    ')}]"
            for name, symbols in (("variables", p.variables), ("states", p.states))
        ]
        lines += ["params = {", *(self._entry(f"{self.key(s)}: ", v) for s, v in p.parameters.items())]
        lines += [f"    {self.key(key)}: None,  # {remarks.wanted(call)}" for key, call in self.calls.items()]
        lines += ["}", "start = [", *(self._entry("", v, self.names[y]) for y, v in p.start.items()), "]"]
        lines.append(f"until = {self.syntax.number(p.until)}")
        if p.roots:
            lines += ["anchor = [  # time, the variables and the roots, at or near the branch to follow", "    0,  # t"]
            lines += [*(self._entry("", v, self.names[x]) for x, v in p.anchor.point.items()), "]"]
            lines.append(f"side = {p.anchor.side}  # the sign of the roots' determinant on that branch; 0 for either")
        if p.chains:
            chains = [repr(([list(map(float, row)) for row in rows], int(seed))) for rows, seed in p.chains]
            lines.append(f"chains = [{packed(chains, '    ')}]  # each transition matrix and its seed")
        return lines

    def _entry(self, key: str, value: float | None, name: str = "") -> str:
        if value is None:
            return f"    {key}None,  # {MISSING} {name}".rstrip()
        entry = f"    {key}{self.syntax.number(value)},"
        return f"{entry}  # {name}" if name else entry

    def _function(self, function: Function) -> str:
        body, indent = self.body(function), "    "
        keys = [*body.parameters, *body.calls]
        # np.where evaluates the case that does not apply too.
        quiet = any(isinstance(node, sp.Piecewise) for node in nodes(function.routine.expressions))
        lines = ['@np.errstate(all="ignore")'] if quiet else []
        lines += [f"def {function.name}(t, state, params=None):", f'    """{function.summary}."""']
        lines.append("    t, state = np.float64(t), np.asarray(state, dtype=float)")
        if function.state:
            lines.append(f"    {_unpacked([self.names[s] for s in function.state])} = state")
        lines.append(f"    values = _values({packed(['params', *map(self.key, keys)], indent * 2)})")
        if keys:
            lines.append(f"    {_unpacked([self.names[key] for key in keys])} = values")
        for source, entries in body.solved.items():
            names, count = dict(entries), len(function.solved[source])
            lines.append(f"    {_unpacked([names.get(i, '_') for i in range(count)])} = {source}(t, state, params)")
        lines += [assignment(name, value, indent) for name, value in body.steps]
        lines.append(f"    out = _zeros({function.shape}, t, state, values)")
        lines += [assignment(f"out{list(place)}", value, indent) for place, value in body.outputs]
        return "\n".join([*lines, "    return out"])


def _quoted(text: str) -> str:
    return f'"{text}"' if text.isidentifier() else repr(text)


def _unpacked(names: list[str]) -> str:
    inside = packed(names, " " * 5)
    return f"[{inside}]" if len(names) == 1 or "\n" in inside else inside
