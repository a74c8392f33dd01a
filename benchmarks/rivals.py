"""The same derivations in plain SymPy and in AutoReduce.

They get SymPy equations and are told which states are fast, and they do no stability analysis and no
arranging of the result. Each returns the rate of the first slow variable.
"""

import sympy as sp
from sympy.polys.matrices import DomainMatrix

eps, TOTAL = sp.symbols("eps n")


def _arithmetic(how, exprs):
    """Functions to enter a domain, to tidy after a step, to differentiate and to leave it."""
    if how == "factor":
        return sp.factor, sp.factor, sp.diff, lambda expr: expr
    symbols = sorted(set().union(*(e.free_symbols for e in exprs)) | {eps}, key=str)
    field, *gens = sp.field(symbols, sp.QQ)
    return field.from_expr, lambda v: v, lambda v, s: v.diff(gens[symbols.index(s)]), lambda v: v.as_expr()


def corrected(how, rates, order, method):
    """For y' = zeta + P*x and eps*x' = xi + G*x, with the last state as x."""
    *slow, x = rates
    fast = sp.expand(eps * rates[x])
    enter, tidy, diff, leave = _arithmetic(how, rates.values())
    zeta, P = ([enter(f(rates[y])) for y in slow] for f in (lambda r: r.subs(x, 0), lambda r: r.diff(x)))
    xi, G = enter(fast.subs(x, 0)), fast.diff(x)
    G0, G1, e = enter(G.subs(eps, 0)), enter(G.diff(eps)), enter(eps)
    h = [tidy(-xi / G0)]
    slopes = []
    for k in range(1, order + 1):
        slopes.append([tidy(diff(h[-1], y)) for y in slow])
        drift = sum(d * z for d, z in zip(slopes[-1], zeta, strict=True))
        pulls = [sum(d * p for d, p in zip(row, P, strict=True)) for row in slopes]
        if method == "series":
            h.append(tidy((drift + sum(pulls[i] * h[k - 1 - i] for i in range(k)) - G1 * h[-1]) / G0))
        else:
            h = [tidy((e * drift - xi) / (G0 + e * G1 - e * pulls[-1]))]
    return rates[slow[0]].subs(x, sp.Add(*[eps**k * leave(term) for k, term in enumerate(h)]))


def _linear_problem(rates):
    """The equations for the fast states, those states, and the slow rate."""
    fast = [x for x, rate in rates.items() if rate.has(eps)]
    equations = [sp.expand(eps * rates[x]).subs(eps, 0) for x in fast]
    if len(fast) < len(rates):
        return equations, fast, next(rate for x, rate in rates.items() if x not in fast)
    slow = sp.Add(*[sp.expand(eps * rate).diff(eps) for rate in rates.values()])
    return [*equations[:-1], sp.Add(*fast) - TOTAL], fast, slow


def leading(how, rates):
    equations, fast, slow = _linear_problem(rates)
    matrix, right = sp.linear_eq_to_matrix(equations, fast)
    if how == "factor":
        solution = [sp.factor(value) for value in matrix.LUsolve(right)]
    else:
        a, b = DomainMatrix.from_Matrix(matrix).unify(DomainMatrix.from_Matrix(right))
        if how == "field":
            solution = a.to_field().lu_solve(b.to_field()).to_Matrix()
        else:
            top, bottom = a.solve_den(b)
            solution = top.to_Matrix() / a.domain.to_sympy(bottom)
    return slow.xreplace(dict(zip(fast, solution, strict=True)))


def autoreduce(library, rates):
    """It takes no eps, so the fast equations are given without it."""
    slow = [x for x, rate in rates.items() if not rate.has(eps)]
    plain = [sp.expand(eps * rate).subs(eps, 0) if rate.has(eps) else rate for rate in rates.values()]
    parameters = sorted(set().union(*(rate.free_symbols for rate in plain)) - set(rates), key=str)
    system = library.System(
        list(rates), plain, params=parameters, params_values=[1.0] * len(parameters), x_init=[1.0] * len(rates)
    )
    return library.solve_timescale_separation(system, slow)[0].f[0]
