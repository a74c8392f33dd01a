"""Where a general reduction starts, and whether it holds along its run."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from symred.algebra.indexed import Family, derivative
from symred.errors import NoReductionError, NumericalError
from symred.evaluation.arrays import System, linearised
from symred.numerics.general.program import Program, Signature
from symred.numerics.general.system import ArraySystem, flow
from symred.numerics.validity import LAG
from symred.printing.text import text
from symred.reduction.general.ledger import Condition
from symred.reduction.general.result import GeneralReduction
from symred.reduction.timescales.layer import STEPS, Rest
from symred.solvers.integration import integrate, iterate
from symred.solvers.problem import Settings, Solution, Stop
from symred.solvers.tolerances import BATCH, INFEASIBLE, ON_BRANCH, ROUNDING, TINY, TRACE

SAMPLES = 21  # times of a run at which a linear system is solved to judge it
ROUNDS = 12  # of inverse iteration, for the slowest fast mode
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)
OWN_BRANCH = "Use `with_sizes`, or reduce at these sizes, for a run that follows the branches."


class Reduced(ArraySystem):
    def __init__(self, reduction: GeneralReduction) -> None:
        self.reduction, program = reduction, Program(reduction)
        form, block, slow, states = reduction.form, reduction.block, program.variables, program.states
        drift = {y: derivative(block.coordinates[y], form.slow) for y in slow} if reduction.order else {}
        further: dict[str, Signature] = {
            "fast": (states, {x: form.fast[x] for x in states}),
            "drift": (states, drift),
            "advance": (states, {x: form.slow[x] for x in states} if form.kind == "generation" else {}),
            "equilibrium": (slow, {x: block.manifold[x] for x in states}),
            "lag": (slow, {x: reduction.lag.get(x, sp.S.Zero) for x in states}),
        }
        self.tests = [*block.conditions, *block.cases]
        further |= {f"test{k}": (slow, _margin(condition)) for k, condition in enumerate(self.tests)}
        further = {name: (variables, program.defined(formulas)) for name, (variables, formulas) in further.items()}
        super().__init__(program, program.reduced | program.initial | further)
        ends = np.cumsum([0, *(len(self.members(x)) for x in states)])
        self.places = {x.key: slice(*pair) for x, pair in zip(states, zip(ends, ends[1:], strict=False), strict=True)}

    @cached_property
    def initial(self) -> np.ndarray:
        return initial_state(self)

    @cached_property
    def layer(self) -> Solution | None:
        """None where the fast dynamics are networks alone, whose end is known, and its course is not needed."""
        networks = {network.state.key for network in self.reduction.networks}
        if not self.reduction.order and all(x.key in networks for x, f in self.reduction.form.fast.items() if f != 0):
            return None
        fast, z = self.functions.fast, self.initial
        if self.discrete:
            run = iterate(lambda _, x: x + fast(0.0, x), z, 1.0, range(STEPS), stop=Rest(z, 1.0))
        else:
            rate = abs(self.jacobian(0.0, z)).max() or 1.0
            settings = Settings(
                BATCH, TRACE * BATCH * (abs(z).max() or 1.0), STEPS, np.inf, 1e-9 / rate, Rest(z, 1 / rate)
            )
            run = integrate(flow(lambda _, x: fast(0.0, x), len(z), True, np.empty(0)), z, (0.0, 1e30 / rate), settings)
        if not run.failure or run.failure.kind is not Stop.ASKED:
            raise NoReductionError("The fast dynamics do not settle from the initial state.")
        return run

    def jacobian(self, time: float, state: np.ndarray) -> sparse.csc_matrix:
        return linearised(lambda x: self.functions.fast(np.float64(time), x), state)[1]

    @property
    def settled(self) -> np.ndarray:
        return self.layer.points[-1] if self.layer else self.initial

    def rewind(self) -> None:
        """Put each implicit root back to where the initial layer leaves it."""
        for system, guess in self.functions.roots:
            system.root = guess(0.0, self.settled)

    @cached_property
    @np.errstate(all="ignore")
    def level(self) -> np.ndarray:
        """The fast equilibrium at the start."""
        self.rewind()
        level = self.functions.equilibrium(0.0, self.functions.project(0.0, self.initial))
        if problem := self._broken_network(0.0, np.where(np.isfinite(level), level, self.initial)):
            raise NoReductionError(f"At the given values {problem}.")
        if not np.isfinite(level).all():
            raise NumericalError("The fast equilibrium is not a number at the given values. Does a family lack one?")
        return level

    @cached_property
    def start(self) -> np.ndarray:
        """At order 1 with what the slow terms add in the layer, beyond what they would on the manifold."""
        y, level = self.functions.project(0.0, self.initial), self.settled
        if self.astray or not self.reduction.order or not self.layer:
            return y
        run, resting = self.layer, self.functions.drift(0.0, level)
        near = [abs(point - level).max() <= BATCH * abs(level).max() for point in run.points]
        times = np.array(run.times[: near.index(True) + 1 if any(near) else None])
        if self.discrete:
            points, weights = run(times), np.ones(len(times))
        else:
            half = np.diff(times)[:, None] / 2
            points, weights = run((times[:-1, None] + half * (1 + NODES)).ravel()), (half * WEIGHTS).ravel()
        gains = (w * (self.functions.drift(0.0, z.copy()) - resting) for w, z in zip(weights, points.T, strict=True))
        return y + self.eps * sum(gains, 0 * y)

    @cached_property
    def astray(self) -> bool:
        gap, size = abs(self.level - self.settled).max(), max(abs(self.settled).max(), abs(self.initial).max())
        return bool(self.layer and gap > ON_BRANCH * size)

    @cached_property
    def relaxation(self) -> float:
        """The fast time of one e-folding of the slowest fast mode, at the start."""
        level = self.level
        totals = linearised(lambda x: self.functions.project(0.0, x), level)[1]
        matrix, solver = sparse.vstack([self.jacobian(0.0, level), totals], "csc"), System([])
        mode, growth = np.random.default_rng(0).normal(size=len(level)), 0.0
        for _ in range(ROUNDS):
            mode = solver.step(np.append(mode, np.zeros(totals.shape[0])), matrix)
            mode = mode / ((growth := float(np.linalg.norm(mode))) + TINY)
        return growth

    def _broken_network(self, time: float, state: np.ndarray) -> str:
        jacobian = self.jacobian(time, state) if self.reduction.networks else None
        for network in self.reduction.networks:
            name, place = network.state.name, self.places[network.state.key]
            block = jacobian[place, place].tocoo()  # type: ignore[index]
            links = (block.row != block.col) & (abs(block.data) > ROUNDING * abs(block.data).max(initial=0.0))
            if not np.isfinite(block.data).all():
                return f"a rate of transfer of {name} is not a number: a family may lack a value"
            if (block.data[links] < 0).any():
                return f"a rate of transfer of {name} is negative"
            if self.discrete and block.diagonal().min() < -1 - ROUNDING:
                return f"more than all of a member of {name} leaves it in one fast step"
            sources, targets = block.col[links], block.row[links]
            graph = sparse.coo_matrix((np.ones(len(sources)), (sources, targets)), block.shape)
            count, parts = connected_components(graph, connection="strong")
            closed = count - len(np.unique(parts[sources][parts[sources] != parts[targets]]))
            if closed > len(self.members(Family(name, tuple(set(network.state.spans) - set(network.axes))))):
                return f"the network of {name} is not connected, so each part has a total of its own"
            if self.discrete and closed and not (block.diagonal() > -1).any():
                return f"nothing of {name} stays in place in a fast step, so the step may cycle"
        return ""

    def doubts(self, times: np.ndarray, y: np.ndarray) -> Iterator[str]:
        if self.astray:
            yield f"The fast dynamics take the initial state elsewhere than to this branch. {OWN_BRANCH}"
        for k, (test, _) in enumerate(self.tests):
            self.rewind()
            holds = self.along(getattr(self.functions, f"test{k}"), times, y) > 0
            is_case = k >= len(self.reduction.block.conditions)
            if (broken := (holds != holds[:, :1] if is_case else ~holds).any(axis=0)).any():
                what = "changes at some index, which changes its branch" if is_case else "fails"
                yield f"At t = {times[broken.argmax()]:.3g} the condition {text(test)} {what}. {OWN_BRANCH}"
        yield from self._lost(times, y)

    def _lost(self, times: np.ndarray, y: np.ndarray) -> Iterator[str]:
        picked = np.unique(np.linspace(0, len(times) - 1, SAMPLES).astype(int))
        self.rewind()
        levels = self.along(self.functions.equilibrium, times[picked], y[:, picked])
        self.rewind()
        formal = (
            self.reduction.form.kind == "generation"
            or self.model.formal
            or self.model.eps.name not in self.program.values
        )
        lags = 0 * levels if formal else self.eps * self.along(self.functions.lag, times[picked], y[:, picked])
        for time, level, lag in zip(times[picked], levels.T, lags.T, strict=True):
            problem = self._broken_network(time, level.copy()) if time else ""
            for (name, _), place in self.places.items():
                size = abs(levels[place]).max(initial=0.0)
                if name not in self.model.real and level[place].min(initial=0.0) < -INFEASIBLE * abs(levels).max():
                    problem = problem or f"a member of {name} is negative"
                if abs(lag[place]).max(initial=0.0) > LAG * size > INFEASIBLE * abs(levels).max():
                    problem = problem or f"the fast dynamics are not fast, and {name} lags behind its equilibrium"
            if problem:
                yield f"At t = {time:.3g} {problem}. The reduction is not valid from there."
                return


def initial_state(system: ArraySystem) -> np.ndarray:
    with np.errstate(all="ignore"):
        state = system.functions.initial(0.0, None)
    if not np.isfinite(state).all():
        names = [x for family in system.program.states for x in system.members(family)]
        raise NumericalError(f"The initial value of {names[np.isfinite(state).argmin()]} is missing or not a number.")
    return state


def _margin(condition: Condition) -> dict[Family, sp.Expr]:
    return {Family("#margin", condition.spans): condition.test.gts - condition.test.lts}
