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
from symred.export.code.writer import MISSING, Writer, assignment, packed
from symred.printing.names import fresh

_USAGE = [
    "Each function takes (t, state, params=None). `state` has one entry for each of `variables` along its first axis "
    "(for `project`, each of `states`). Further axes broadcast with t and with the parameters. `params` is a dict of "
    "the values that differ from those below. Run this file for an example.",
]
_HELPERS = """
def _values(given, *names):
    chosen = {**params, **(given or {})}
    if len(chosen) > len(params):
        raise ValueError(f"There is no parameter {', '.join(str(name) for name in chosen if name not in params)}.")
    if missing := [name for name in names if chosen[name] is None]:
        raise ValueError(f"Missing in params: {', '.join(missing)}.")
    return [chosen[name] if callable(chosen[name]) else np.float64(chosen[name]) for name in names]


def _zeros(shape, t, state, values):
    shapes = {t.shape, state.shape[1:], *(getattr(value, "shape", ()) for value in values)}
    return np.zeros(shape + np.broadcast_shapes(*shapes))
"""
_GENERATION = '''
def rhs(t, state, params=None):
    """The next value of each variable, after the fast steps and the slow one."""
    for _ in range(int(*_values(params, {repeat}))):
        state = fast_step(t, state, params)
    return slow_step(t, state, params)


def jacobian(t, state, params=None):
    """The derivative of rhs in the variables."""
    product = np.eye(len(variables))
    for _ in range(int(*_values(params, {repeat}))):
        product = np.einsum("ij...,jk...->ik...", fast_jacobian(t, state, params), product)
        state = fast_step(t, state, params)
    return np.einsum("ij...,jk...->ik...", slow_jacobian(t, state, params), product)
'''
_ROOTS = '''
_last = []


def roots(t, state, params=None):
    """The implicit roots, followed from the last call or else from `anchor`. Past a fold they are NaN."""
    if None in anchor:
        raise ValueError("Missing in anchor: a value near each root.")
    goals = np.stack(np.broadcast_arrays(t, *np.asarray(state, dtype=float)), axis=-1).astype(float)
    out = np.full((*goals.shape[:-1], len(anchor) - goals.shape[-1]), np.nan)
    for place in np.ndindex(goals.shape[:-1]):
        for origin in [*_last, np.array(anchor, dtype=float)]:
            if (point := _follow(origin, goals[place], params)) is not None:
                _last[:], out[place] = [point], point[goals.shape[-1] :]
                break
    return np.moveaxis(out, -1, 0)


def root_slopes(t, state, params=None):
    """The derivative of each root in each variable, row by row."""
    point = np.broadcast_arrays(*np.asarray(state, dtype=float), *roots(t, state, params))
    matrix, size = np.moveaxis(residual_jacobian(t, point, params), (0, 1), (-2, -1)), len(variables)
    slopes = -np.linalg.solve(matrix[..., size:], matrix[..., :size])
    return np.moveaxis(slopes.reshape(*slopes.shape[:-2], -1), -1, 0)


@np.errstate(all="ignore")
def _follow(origin, goal, params):
    """Move time and the variables to the goal, in strides over which the determinant changes little."""
    size, point, done, stride = len(goal), origin, 0.0, 1.0
    offset = residuals(origin[0], origin[1:], params)  # not 0 if the parameters have changed
    if offset.ndim > 1:
        raise ValueError("Implicit roots are followed for one set of parameter values at a time.")
    before = np.linalg.det(residual_jacobian(origin[0], origin[1:], params)[:, size - 1 :])
    for _ in range(2000):
        reach = min(1.0, done + stride)
        trial = np.concatenate([goal + (1 - reach) * (origin[:size] - goal), point[size:]])
        after = _newton(trial, size, (1 - reach) * offset, params)
        if abs(before / after - 1) < 0.6 and side * after >= 0:
            point, before, done, stride = trial, after, reach, 2 * stride
            if done == 1:
                return point
        elif (stride := (reach - done) / 2) < 1e-9 * max(done, 1e-9):
            break
    return None


def _newton(point, size, offset, params):
    """Solve in place, and return the determinant. A step that fails to halve may lead to another root: NaN."""
    last, least = np.inf, 1e-6 * abs(point[size:]).max()
    for _ in range(12):
        matrix = residual_jacobian(point[0], point[1:], params)[:, size - 1 :]
        if not 0 < abs(determinant := np.linalg.det(matrix)) < np.inf:
            break
        step = np.linalg.solve(matrix, residuals(point[0], point[1:], params) - offset)
        point[size:] -= step
        length, scale = abs(step).max(), abs(point[size:]).max() + least
        if length <= (1e-8 if length >= last / 2 else 1e-13) * scale:
            return determinant
        if not length <= last / 2:
            break
        last = length
    return np.nan
'''
_ENVIRONMENT = '''
_paths = {}


@np.vectorize
def environment(chain, t):
    """The state, from 0, of a Markov chain in generation t. The draws are those of symred."""
    transition, seed = chains[chain - 1]
    if chain not in _paths:
        _paths[chain] = [0], random.Random(seed)
    path, source = _paths[chain]
    if not t < 1e8:
        return -1
    while len(path) <= t:
        path.append(int((source.random() >= np.cumsum(transition[path[-1]][:-1])).sum()))
    return path[int(max(t, 0))]
'''
_FLOW = '''
def simulate(until=until, start=start, params=None):
    """The times, and the variables at each."""
    from scipy.integrate import solve_ivp

    times, start = np.linspace(0, until, 101), _checked(start)
    atol = 1e-10 * (abs(start).max(initial=0) or 1)
    solution = solve_ivp(rhs, (0, until), start, "Radau", times, args=(params,), rtol=1e-7, atol=atol)
    if not solution.success:
        raise ArithmeticError(solution.message)
    return times, np.reshape(solution.y, (len(start), len(times)))
'''
_MAP = '''
def simulate(until=until, start=start, params=None):
    """The times, and the variables at each."""
    step = {tick}
    times, path = step * np.arange(int(until / step + 1e-6) + 1), [_checked(start)]
    for t in times[:-1]:
        path.append(rhs(t, path[-1], params))
        if not np.isfinite(path[-1]).all():
            raise ArithmeticError(f"The next value is not finite at t = {{t:g}}.")
    return times, np.transpose(path)
'''
_MAIN = """
def _checked(start):
    if any(value is None for value in start):
        raise ValueError("Missing in start: an initial value for each variable.")
    return np.array(start, dtype=float)


if __name__ == "__main__":
    times, path = simulate()
    print("t", *(name.encode("ascii", "backslashreplace").decode() for name in variables))
    for row in zip(times, *path):
        print(*(f"{value:.10g}" for value in row))
"""


class Python(Writer):
    syntax = Syntax(
        "Python",
        lambda expr: SciPyPrinter().doprint(expr).replace("numpy.", "np."),
        {
            "Pow": "{0}**{1}", "Piecewise": "np.where({0}, {1}, {2})[()]", "And": "({0}) & ({1})",
            "Or": "({0}) | ({1})", "Min": "np.minimum({0}, {1})", "Max": "np.maximum({0}, {1})",
            "Mod": "np.mod({0}, {1})", "polygamma": "scipy.special.polygamma({0}, {1})", "pi": "np.pi",
            "nan": "np.nan", "inf": "np.inf",
        },
    )  # fmt: skip
    rules = Rules(frozenset([*keyword.kwlist, *"state params values out float roots root_slopes environment".split()]))

    @cached_property
    def _keys(self) -> dict[Hashable, str]:
        """The model's own names, since any text can be a key."""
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
        blocks += [_GENERATION.format(repeat=self.key(p.repeat))] if p.repeat else []
        blocks += [_ROOTS] * bool(p.roots) + [_ENVIRONMENT] * bool(p.chains) + [_HELPERS, self._example(), _MAIN]
        imports = ["import random\n"] * bool(p.chains) + ["import numpy as np"]
        imports += ["import scipy.special"] * any("scipy.special." in block for block in blocks)
        # The user's text stays off the first two lines, where a comment can declare an encoding.
        head = ['"""A model as functions of NumPy arrays."""', "", *remarks.commented(self.opening(_USAGE), "#")]
        return "\n\n\n".join(["\n".join([*head, "", *imports, "", *self._data()]), *map(str.strip, blocks)]) + "\n"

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
        note = f"{MISSING * (value is None)} {name}".strip()
        return f"    {key}{None if value is None else self.syntax.number(value)},{'  # ' * bool(note)}{note}"

    def _function(self, function: Function) -> str:
        body, indent = self.body(function), "    "
        keys = [*body.parameters, *body.calls]
        # np.where evaluates the case that does not apply too.
        quiet = any(isinstance(node, sp.Piecewise) for node in nodes(function.routine.expressions))
        lines = ['@np.errstate(all="ignore")'] * quiet
        lines += [f"def {function.name}(t, state, params=None):", f'    """{function.summary}."""']
        lines.append("    t, state = np.float64(t), np.asarray(state, dtype=float)")
        lines += [f"    {_unpacked([self.names[s] for s in function.state])} = state"] * bool(function.state)
        lines.append(f"    values = _values({packed(['params', *map(self.key, keys)], indent * 2)})")
        lines += [f"    {_unpacked([self.names[key] for key in keys])} = values"] * bool(keys)
        for source, entries in body.solved.items():
            names, count = dict(entries), len(function.solved[source])
            lines.append(f"    {_unpacked([names.get(i, '_') for i in range(count)])} = {source}(t, state, params)")
        lines += [assignment(name, value, indent) for name, value in body.steps]
        lines.append(f"    out = _zeros({function.shape}, t, state, values)")
        lines += [assignment(f"out{list(place)}", value, indent) for place, value in body.outputs]
        return "\n".join([*lines, "    return out"])

    def _example(self) -> str:
        return _MAP.format(tick=self.tick("_values(params, {})[0]")) if self.program.discrete else _FLOW


def _quoted(text: str) -> str:
    return f'"{text}"' if text.isidentifier() else repr(text)


def _unpacked(names: list[str]) -> str:
    inside = packed(names, " " * 5)
    return f"[{inside}]" if len(names) == 1 or "\n" in inside else inside
