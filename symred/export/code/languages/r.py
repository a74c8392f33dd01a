"""R, with the functions in the form that deSolve calls."""

from sympy.printing.rcode import RCodePrinter, reserved_words

from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules
from symred.export.code.program import Function
from symred.export.code.writer import Writer, assignment, packed

COMPILED = 8000  # characters; R would spend many seconds on compiling a longer function
_USAGE = [
    "Each function takes (t, state, params). `state` has the variables in the order of `variables` (for `project`, "
    "of `states`). `params` is a named list or vector of the values that differ from `defaults`. `rhs` returns its "
    "result in a list, as deSolve expects. source() defines the functions, and Rscript also runs the example.",
]
_RESERVED = "state params values out solved in function TRUE FALSE NULL NA Inf NaN T variables states recursive"
_HELPERS = """
with_defaults <- function(given, needed) {
  if (length(given) && (is.null(names(given)) || !all(names(given) %in% names(defaults)))) {
    stop("params must be named as in defaults. Unknown: ", toString(setdiff(names(given), names(defaults))))
  }
  values <- defaults
  values[names(given)] <- as.list(given)
  absent <- needed[is.na(values[needed])]
  if (length(absent)) stop("Missing in params: ", toString(absent))
  values
}
"""
_GENERATION = """
# The next value of each variable, after the fast steps and the slow one.
rhs <- function(t, state, params = NULL) {
  for (step in seq_len(with_defaults(params, "REPEAT")$REPEAT)) state <- fast_step(t, state, params)
  list(slow_step(t, state, params))
}

# The derivative of rhs in the variables.
jacobian <- function(t, state, params = NULL) {
  product <- diag(length(variables))
  for (step in seq_len(with_defaults(params, "REPEAT")$REPEAT)) {
    product <- fast_jacobian(t, state, params) %*% product
    state <- fast_step(t, state, params)
  }
  slow_jacobian(t, state, params) %*% product
}
"""
_ROOTS = """
# The implicit roots, followed from the last call or else from `anchor`. Past a fold they are NaN.
roots <- local({
  last <- list()
  function(t, state, params = NULL) {
    if (anyNA(anchor)) stop("Missing in anchor: a value near each root")
    goal <- unname(c(t, state))
    for (origin in c(last, list(unname(anchor)))) {
      point <- follow(origin, goal, params)
      if (!is.null(point)) {
        last <<- list(point)
        return(point[-seq_along(goal)])
      }
    }
    rep(NaN, length(anchor) - length(goal))
  }
})

# The derivative of each root in each variable, row by row.
root_slopes <- function(t, state, params = NULL) {
  slopes <- residual_jacobian(t, c(state, roots(t, state, params)), params)
  if (!all(is.finite(slopes))) return(rep(NaN, nrow(slopes) * length(state)))
  held <- seq_along(state)
  c(base::t(-solve(slopes[, -held, drop = FALSE], slopes[, held, drop = FALSE], tol = 0)))
}

in_roots <- function(point, params) {
  residual_jacobian(point[1], point[-1], params)[, -seq_along(variables), drop = FALSE]
}

# Move time and the variables to the goal, in strides over which the determinant changes little.
follow <- function(origin, goal, params) {
  held <- seq_along(goal)
  offset <- residuals(origin[1], origin[-1], params)  # not 0 if the parameters have changed
  now <- list(point = origin, determinant = det(in_roots(origin, params)))
  done <- 0
  stride <- 1
  for (round in 1:2000) {
    reach <- min(1, done + stride)
    trial <- c(goal + (1 - reach) * (origin[held] - goal), now$point[-held])
    found <- suppressWarnings(newton(trial, held, (1 - reach) * offset, params))
    if (isTRUE(abs(now$determinant / found$determinant - 1) < 0.6 && side * found$determinant >= 0)) {
      if (reach == 1) return(found$point)
      now <- found
      done <- reach
      stride <- 2 * stride
    } else if ((stride <- (reach - done) / 2) < 1e-9 * max(done, 1e-9)) {
      break
    }
  }
  NULL
}

# A step that fails to halve may lead to another root, so the determinant is then NaN.
newton <- function(point, held, offset, params) {
  last <- Inf
  least <- 1e-6 * max(abs(point[-held]))
  for (round in 1:12) {
    slopes <- in_roots(point, params)
    determinant <- det(slopes)
    if (!is.finite(determinant) || determinant == 0) break
    step <- solve(slopes, residuals(point[1], point[-1], params) - offset, tol = 0)
    size <- max(abs(step))
    if (!is.finite(size)) break
    point[-held] <- point[-held] - step
    if (size <= (if (size >= last / 2) 1e-8 else 1e-13) * (max(abs(point[-held])) + least)) {
      return(list(point = point, determinant = determinant))
    }
    if (size > last / 2) break
    last <- size
  }
  list(determinant = NaN)
}
"""
_ENVIRONMENT = """
# The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1.
chain_state <- function(chain, t) {
  if (t < length(paths[[chain]])) paths[[chain]][floor(max(t, 0)) + 1] else -1
}
"""
_FLOW = """
# A matrix of the times, and the variables at each.
run <- function(horizon = until, state = start, params = NULL) {
  if (anyNA(state)) stop("Missing in start: ", toString(variables[is.na(state)]))
  atol <- 1e-12 * (if (any(state != 0)) max(abs(state)) else 1)
  times <- seq(0, horizon, length.out = 101)
  path <- deSolve::ode(state, times, rhs, params, rtol = 1e-9, atol = atol, maxsteps = 1e5)
  if (nrow(path) < length(times) || max(path[, 1]) < horizon || !all(is.finite(path))) stop("The solution ends early")
  path
}
"""
_MAP = """
# A matrix of the times, and the variables at each.
run <- function(horizon = until, state = start, params = NULL) {
  if (anyNA(state)) stop("Missing in start: ", toString(variables[is.na(state)]))
  step <- TICK
  times <- step * 0:floor(horizon / step + 1e-6)
  path <- matrix(state, length(times), length(state), byrow = TRUE, dimnames = list(NULL, variables))
  for (row in seq_along(times)[-1]) {
    path[row, ] <- rhs(times[row - 1], path[row - 1, ], params)[[1]]
    if (!all(is.finite(path[row, ]))) stop("The next value is not finite at t = ", times[row - 1])
  }
  cbind(time = times, path)
}
"""
_MAIN = """
if (sys.nframe() == 0 && !interactive()) {
  write.table(signif(run(), 10), quote = FALSE, row.names = FALSE, col.names = c("t", variables))
}
"""


class R(Writer):
    syntax = Syntax(
        "R",
        RCodePrinter().doprint,
        {
            "Pow": "{0}^{1}", "Piecewise": "ifelse({0}, {1}, {2})", "And": "({0} & {1})", "Or": "({0} | {1})",
            "Mod": "(({0}) %% ({1}))", "Min": "min({0}, {1})", "Max": "max({0}, {1})", "sqrt": "sqrt({0})",
            "erf": "(sign({0})*pchisq(2*({0})^2, 1))", "polygamma": "psigamma({1}, {0})", "pi": "pi", "nan": "NaN",
            "inf": "Inf", "Environment": "chain_state({0}, {1})",
        },
        call="values${}",
    )  # fmt: skip
    rules = Rules(frozenset([*reserved_words, *_RESERVED.split()]))

    def text(self) -> str:
        self.require_variables()
        p = self.program
        blocks = ["\n".join(remarks.commented(self.opening(_USAGE), "#")), "\n".join(self._data())]
        blocks += map(self._function, p.functions)
        blocks += [_GENERATION.replace("REPEAT", self.key(p.repeat))] if p.repeat else []
        blocks += [_ROOTS] * bool(p.roots) + [_ENVIRONMENT] * bool(p.chains) + [_HELPERS]
        tick = self.tick('with_defaults(params, "{0}")${0}')
        blocks += [_MAP.replace("TICK", tick) if p.discrete else _FLOW, _MAIN]
        return "\n\n".join(map(str.strip, blocks)) + "\n"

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
        paths = ",\n".join(f"  c({packed(map(str, p.path(*chain)), '    ')})" for chain in p.chains)
        return lines + [f"paths <- list(\n{paths}\n)"] * bool(paths)

    def _function(self, function: Function) -> str:
        body = self.body(function)
        parameters = [self.names[s] for s in body.parameters]
        needed = parameters + [self.names[key] for key in body.calls]
        lines = [f"# {function.summary}.", f"{function.name} <- function(t, state, params = NULL) {{"]
        lines += [f"  values <- with_defaults(params, {_strings(needed)})"] * bool(needed)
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
    commas = [*"," * (len(data) - 1), ""]
    rows = [
        f"  {n} = {v}{comma}" + f"  # {note}" * bool(note) for (n, v, note), comma in zip(data, commas, strict=False)
    ]
    return [head, *rows, ")"]
