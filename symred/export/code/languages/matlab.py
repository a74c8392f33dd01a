"""One function file, for MATLAB and for Octave."""

import re
from collections.abc import Iterable

import sympy as sp
from sympy.printing.octave import OctaveCodePrinter

from symred.algebra.expressions import nodes
from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules, is_ascii_name
from symred.export.code.program import Function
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
_OWN = "state varargin values out solved zeros imag nargin nargout ans roots root_slopes with_defaults"
_COMPLEX = (sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh)
_HELPERS = """
function values = with_defaults(needed, given)
  persistent known
  if isempty(known), known = defaults(); end
  values = known;
  if nargin > 1 && ~isempty(given)
    for name = fieldnames(given)'
      if ~isfield(values, name{1}), error('There is no parameter %s.', name{1}); end
      values.(name{1}) = given.(name{1});
    end
  end
  for name = needed
    if isempty(values.(name{1})), error('Missing in params: %s.', name{1}); end
  end
end
"""
_CHOOSE = """
function out = choose(test, value, other)
  if test, out = value; else, out = other; end
end
"""
_GENERATION = """
function out = rhs(t, state, varargin)
  % The next value of each variable, after the fast steps and the slow one.
  values = with_defaults({'REPEAT'}, varargin{:});
  for step = 1:values.REPEAT
    state = fast_step(t, state, varargin{:});
  end
  out = slow_step(t, state, varargin{:});
end

function out = jacobian(t, state, varargin)
  % The derivative of rhs in the variables.
  values = with_defaults({'REPEAT'}, varargin{:});
  out = eye(numel(state));
  for step = 1:values.REPEAT
    out = fast_jacobian(t, state, varargin{:}) * out;
    state = fast_step(t, state, varargin{:});
  end
  out = slow_jacobian(t, state, varargin{:}) * out;
end
"""
_ROOTS = """
function out = roots(t, state, varargin)
  % The implicit roots, followed from the last call or else from the anchor. Past a fold they are NaN.
  persistent last
  [first, side] = anchor();
  if any(isnan(first)), error('Missing in anchor: a value near each root.'); end
  goal = [t; state(:)];
  out = NaN(numel(first) - numel(goal), 1);
  for origin = [last, first]
    point = follow(origin, goal, side, varargin{:});
    if ~isempty(point)
      last = point;
      out = point(numel(goal) + 1:end);
      return
    end
  end
end

function out = root_slopes(t, state, varargin)
  % The derivative of each root in each variable, row by row.
  slopes = residual_jacobian(t, [state(:); roots(t, state, varargin{:})], varargin{:});
  out = reshape(-(slopes(:, numel(state) + 1:end) \\ slopes(:, 1:numel(state))).', [], 1);
end

function point = follow(origin, goal, side, varargin)
  % Move time and the variables to the goal, in strides over which the determinant changes little.
  held = numel(goal);
  offset = residuals(origin(1), origin(2:end), varargin{:});  % not 0 if the parameters have changed
  slopes = residual_jacobian(origin(1), origin(2:end), varargin{:});
  point = origin; before = det(slopes(:, held:end)); done = 0; stride = 1;
  for attempt = 1:2000
    reach = min(1, done + stride);
    trial = [goal + (1 - reach)*(origin(1:held) - goal); point(held + 1:end)];
    [trial, after] = newton(trial, held, (1 - reach)*offset, varargin{:});
    if abs(before/after - 1) < 0.6 && side*after >= 0
      point = trial; before = after; done = reach; stride = 2*stride;
      if done == 1, return; end
    else
      stride = (reach - done)/2;
      if stride < 1e-9*max(done, 1e-9), break; end
    end
  end
  point = [];
end

function [point, determinant] = newton(point, held, offset, varargin)
  % A step that fails to halve may lead to another root, so the determinant is then NaN.
  last = Inf; least = 1e-6*norm(point(held + 1:end), Inf);
  for attempt = 1:12
    slopes = residual_jacobian(point(1), point(2:end), varargin{:});
    determinant = det(slopes(:, held:end));
    if ~isfinite(determinant) || determinant == 0, break; end
    step = slopes(:, held:end) \\ (residuals(point(1), point(2:end), varargin{:}) - offset);
    if ~all(isfinite(step)), break; end
    point(held + 1:end) = point(held + 1:end) - step;
    change = norm(step, Inf); scale = norm(point(held + 1:end), Inf) + least;
    if change <= 1e-13*scale || (change <= 1e-8*scale && change >= last/2), return; end
    if change > last/2, break; end
    last = change;
  end
  determinant = NaN;
end
"""
_ENVIRONMENT = """
function out = environment(chain, t)
  % The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1.
  paths = [PATHS];
  if t < size(paths, 2), out = paths(chain, floor(max(t, 0)) + 1); else, out = -1; end
end
"""
_FLOW = """
function [times, path] = simulate(horizon, start, varargin)
  % The times, and a row of the variables for each.
  if any(isnan(start)), error('Missing in start: an initial value for each variable.'); end
  rates = @(t, state) rhs(t, state, varargin{:});
  scale = max(abs(start)) + ~any(start);
  options = odeset('RelTol', 1e-8, 'AbsTol', 1e-11*scale, 'InitialSlope', rates(0, start));
  [times, path] = ode15s(rates, linspace(0, horizon, 101), start(:), options);
end
"""
_MAP = """
function [times, path] = simulate(horizon, start, varargin)
  % The times, and a row of the variables for each.
  if any(isnan(start)), error('Missing in start: an initial value for each variable.'); end
  step = TICK;
  times = step*(0:floor(horizon/step + 1e-6))';
  path = repmat(start(:)', numel(times), 1);
  for row = 2:numel(times)
    path(row, :) = rhs(times(row - 1), path(row - 1, :), varargin{:});
    if ~all(isfinite(path(row, :))), error('The next value is not finite at t = %g.', times(row - 1)); end
  end
end
"""
_MAIN = """\
  if nargout == 0
    [times, path] = simulate(m.horizon, m.start);
    fprintf('t%s\\n', sprintf(' %s', m.variables{:}));
    fprintf(['%.10g', repmat(' %.10g', 1, numel(m.start)), '\\n'], [times, path]');
    clear m
  end
end"""


class Matlab(Writer):
    syntax = Syntax(
        "MATLAB",
        OctaveCodePrinter().doprint,
        {
            "Pow": "{0}^{1}", "Piecewise": "choose({0}, {1}, {2})", "And": "({0} && {1})", "Or": "({0} || {1})",
            "polygamma": "feval('psi', {0}, {1})", "pi": "pi", "nan": "NaN", "inf": "Inf",
        },
        call="values.{}",
        relations={"!=": "{0} ~= {1}"},
    )  # fmt: skip
    rules = Rules(frozenset([*KEYWORDS, *_OWN.split()]))

    def text(self, stem: str = "model") -> str:
        """The function is called as the file is, if `stem` can be its name."""
        self.require_variables()
        p = self.program
        blocks = [self._defaults(), *map(self._function, p.functions)]
        blocks += [_GENERATION.replace("REPEAT", self.key(p.repeat))] if p.repeat else []
        blocks += [self._anchor(), _ROOTS] if p.roots else []
        paths = ";\n    ".join(packed(map(str, p.path(*chain)), "    ", " ...") for chain in p.chains)
        blocks += [_ENVIRONMENT.replace("PATHS", paths)] * bool(paths)
        blocks += [_CHOOSE] * any("choose(" in block for block in blocks) + [_HELPERS]
        tick = self.tick("getfield(with_defaults({{'{0}'}}, varargin{{:}}), '{0}')")
        blocks.append(_MAP.replace("TICK", tick) if p.discrete else _FLOW)
        called = re.findall(r"(\w+)\(", "\n".join([*blocks, _MAIN]))
        name = stem if is_ascii_name(stem) and len(stem) < 64 and stem not in called + KEYWORDS else "model"
        return "\n\n".join(map(str.strip, [self._front(name), *blocks])) + "\n"

    def _front(self, name: str) -> str:
        p = self.program
        lines = [f"function m = {name}()", *remarks.commented(self.opening([_USAGE.format(name)]), "%"), ""]
        lines.append(f"  m.variables = {_strings(self.names[y] for y in p.variables)};")
        lines.append(f"  m.states = {_strings(self.names[x] for x in p.states)};")
        lines += ["  m.params = defaults();", *_column("m.start", self.data(p.start))]
        lines.append(f"  m.horizon = {self.syntax.number(p.until)};")
        handles = ["rhs", "jacobian", *(f.name for f in p.functions), *["roots"] * bool(p.roots), "simulate"]
        return "\n".join([*lines, *(f"  m.{handle} = @{handle};" for handle in dict.fromkeys(handles)), _MAIN])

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
        lines += [f"  values = with_defaults({_strings(needed)}, varargin{{:}});"] * bool(needed)
        lines += [f"  {name} = state({i + 1});" for i, name in body.state]
        lines += [f"  {name} = values.{name};" for name in parameters]
        for source, entries in body.solved.items():
            lines.append(f"  solved = {source}(t, state, varargin{{:}});")
            lines += [f"  {name} = solved({i + 1});" for i, name in entries]
        lines += [assignment(name, value, "  ", ";", " ...") for name, value in body.steps]
        lines.append(f"  out = zeros{(*function.shape, 1)[:2]};")
        for place, value in body.outputs:
            lines.append(assignment(f"out({', '.join(str(i + 1) for i in place)})", value, "  ", ";", " ..."))
        if any(map(_may_be_complex, nodes(function.routine.expressions))):
            lines.append("  out(imag(out) ~= 0) = NaN;  % outside the domain of a root or a logarithm")
        return "\n".join([*lines, "end"])


def _may_be_complex(node: sp.Basic) -> bool:
    return isinstance(node, _COMPLEX) or bool(node.is_Pow and not node.exp.is_Integer)


def _strings(names: Iterable[str]) -> str:
    return "{" + packed((f"'{name}'" for name in names), "    ", " ...") + "}"


def _column(name: str, data: list[tuple[str, str, str]]) -> list[str]:
    return [f"  {name} = [", *(f"    {value}  % {f'{note} {label}'.strip()}" for label, value, note in data), "  ];"]
