import math

import numpy as np
import pytest
import support
from pytest import approx

import symred as sr

PREDATION = "x' = x*(1 - x/K) - x*y/(1 + x)\ny' = y*(2*x/(1 + x) - 1)\nparam K = 2\ninit x = 1.5, y = 0.3"
SIRS = "S' = -3*S*I + R/4\nI' = 3*S*I - I\nR' = I - R/4\ninit S = 1.9, I = 0.1, R = 0"
RICKER = "x <- x*exp(2.8*(1 - x))\ninit x = 0.1"
HENON = "x <- 1 - 1.4*x^2 + y\ny <- 0.3*x\nreal x, y\ninit x = 0, y = 0"
# The fast equilibrium z = 0 attracts only for x < 2.
THRESHOLD = "x' = 3 - x - 2*y\ny' = x - y + z\neps*z' = z*(x - 2 - z)\nparam eps = 0.01\ninit x = 0.5, y = 1, z = 0.1"


def portrait(text, **keywords):
    return sr.plot(sr.parse(text), **keywords).axes[0]


def drawn(axis, name):
    """The points of all lines with this entry in the legend."""
    points = np.vstack([line.get_xydata() for line in axis.lines if line.get_label() == name])
    return points[np.isfinite(points).all(axis=1)]


def is_shaded(axis, *point):
    return any(path.contains_point(point) for path in axis.collections[0].get_paths())


def test_the_rates_vanish_on_the_nullclines_and_no_part_is_missing():
    axis = portrait(PREDATION, params={"K": 2.5})
    x, y = drawn(axis, "$dx/dt$ = 0").T
    assert y[x > 0] == approx(((1 - x / 2.5) * (1 + x))[x > 0], abs=2e-3)  # a cell is 5e-3 high
    assert (x[x > 0].min(), x.max(), y[x == 0].max()) == approx((0, 2.5, axis.get_ylim()[1]), abs=0.01)
    x, y = drawn(axis, "$dy/dt$ = 0").T
    assert x[y > 0] == approx(1, abs=1e-4) and x[y == 0].max() == approx(axis.get_xlim()[1])


def test_equilibria_arrows_and_the_run():
    axis = portrait(PREDATION, until=7)
    assert drawn(axis, "stable") == approx(np.array([[1, 1]]))
    assert drawn(axis, "unstable") == approx(np.array([[0, 0], [2, 0]]))
    faces = {line.get_label(): line.get_markerfacecolor() for line in axis.lines}
    assert (faces["stable"], faces["unstable"]) == ("black", "white")
    (arrows,) = axis.collections
    x, y = arrows.X, arrows.Y
    angles = np.arctan2(y * (2 * x / (1 + x) - 1), x * (1 - x / 2) - x * y / (1 + x))
    assert len(x) > 100 and np.arctan2(arrows.V, arrows.U) == approx(angles)
    run = sr.simulate(sr.parse(PREDATION), 7)
    assert drawn(axis, "run")[[0, -1]] == approx(np.array([[1.5, 0.3], [run["x"][-1], run["y"][-1]]]))
    assert axis.get_xlim()[0] == axis.get_ylim()[0] == 0 and 2 < axis.get_xlim()[1] < 3


def test_a_pole_is_no_nullcline():
    axis = portrait("x' = 1 - x\ny' = 1/(x + y - 2.5) + 1", ranges={"x": (0, 3), "y": (0, 3)})
    assert drawn(axis, "$dy/dt$ = 0").sum(axis=1) == approx(1.5, abs=1e-4)


def test_a_total_removes_a_variable():
    axis = portrait(SIRS, variables=["I", "R"])
    infected, removed = drawn(axis, "$dI/dt$ = 0").T
    assert (infected + removed)[infected > 0] == approx(2 - 1 / 3, abs=1e-4)
    assert is_shaded(axis, 1.1, 1.1) and not is_shaded(axis, 0.9, 0.9)
    assert portrait(SIRS).get_xlim() == approx((0, 2), abs=0.02)


def test_a_reduction_is_shaded_and_empty_where_its_branch_repels():
    axis = sr.plot(sr.reduce(sr.parse(THRESHOLD)), ranges={"x": (0, 4), "y": (0, 4)}).axes[0]
    assert is_shaded(axis, 2.05, 1) and not is_shaded(axis, 1.95, 1)
    x, y = drawn(axis, "$dy/dt$ = 0").T
    assert y == approx(x) and x.max() == approx(2, abs=0.02) and axis.collections[1].X.max() < 2


def test_a_reduction_is_shaded_where_its_correction_is_too_large():
    axis = sr.plot(support.reduced("phage", 1), ranges={"x": (0, 50), "y": (0, 1)}).axes[0]
    lifts = [sr.lambdify(support.reduced("phage", order)).lift(0, [[1, 49], [0.5, 0.5]])[-1] for order in (0, 1)]
    assert list(abs(lifts[1] - lifts[0]) > lifts[0]) == [False, True]
    assert is_shaded(axis, 49, 0.5) and not is_shaded(axis, 1, 0.5)


def test_an_implicit_branch_is_drawn_on_one_root_up_to_its_fold():
    axis = sr.plot(sr.reduce(sr.load(support.ROOT / "tests" / "models" / "budworm.sr"))).axes[0]
    foliage, rate = drawn(axis, "$dS/dt$").T
    roots = [np.roots([-0.5 / s, 0.5, -0.5 / s - 1, 0.5]) for s in foliage]
    assert not np.imag(roots).any() and foliage.min() == approx(7.35, abs=0.15)
    assert rate == approx(0.5 * foliage * (1 - foliage / 20) - 0.05 * np.max(roots, axis=1), abs=1e-7)
    assert len(drawn(axis, "stable")) == 1 and drawn(axis, "off the branch")[:, 0].max() > 19


def test_a_phase_line():
    axis = portrait("x' = x*(x - 2)*(5 - x)")
    x, rate = drawn(axis, "$dx/dt$").T
    assert rate == approx(x * (x - 2) * (5 - x))
    assert drawn(axis, "stable") == approx(np.array([[0, 0], [5, 0]]))
    arrows = [(x, line.get_marker()) for line in axis.lines if line.get_marker() in "<>" for x in line.get_xdata()]
    assert len(arrows) >= 3 and all((marker == ">") == (2 < x < 5) for x, marker in arrows)


def test_a_cobweb_goes_through_the_iterates():
    axis, iterates = portrait(RICKER, until=12), [0.1]
    for _ in range(12):
        iterates.append(iterates[-1] * math.exp(2.8 * (1 - iterates[-1])))
    assert drawn(axis, "iterates") == approx(np.column_stack([iterates[:-1], iterates[1:]]))
    web = drawn(axis, "cobweb")
    assert web[1::2] == approx(drawn(axis, "iterates"))
    assert web[2::2] == approx(np.column_stack([iterates[1:]] * 2))
    x, following = drawn(axis, "map").T
    assert following == approx(x * np.exp(2.8 * (1 - x)))
    assert drawn(axis, "unstable") == approx(np.array([[0, 0], [1, 1]]))


def test_a_map_in_the_plane():
    axis = portrait(HENON)
    x, y = np.array(axis.collections[0].get_offsets()).T
    assert x[1:] == approx(1 - 1.4 * x[:-1] ** 2 + y[:-1]) and y[1:] == approx(0.3 * x[:-1])
    assert drawn(axis, "unstable")[:, 0] == approx(np.sort(np.roots([1.4, 0.7, -1])))


def test_a_run_that_blows_up_is_drawn_as_far_as_it_goes():
    with pytest.warns(sr.SymredWarning, match="blows up"):
        axis = portrait("x' = x^2\ny' = -y\ninit x = 1, y = 1")
    x, y = drawn(axis, "run").T
    assert y == approx(np.exp(1 / x - 1), rel=1e-6) and axis.get_xlim()[1] < 10


def test_iterates_are_never_joined_by_lines():
    results = [
        sr.simulate(sr.parse(HENON), 300),
        sr.compare(support.reduced("host_parasitoid"), 8),
        sr.periodic_orbit(sr.parse("x <- 3.2*x*(1 - x)\ninit x = 0.3")),
    ]
    lines = [line for result in results for axis in sr.plot(result).axes for line in axis.lines]
    assert {(line.get_linestyle(), line.get_marker()) for line in lines} == {("None", "o")}


@pytest.mark.parametrize(
    "text, keywords, words",
    [
        ("x' = -x\ny' = x - y\nz' = y - z", {}, "one or two variables, and this system has 3"),
        ("x' = sin(t) - x", {}, "change with time"),
        ("x <- x/2\ny <- y/3", {}, "no initial value for x and y"),
        (PREDATION, {"variables": ["x", "q"]}, "no variable q"),
        (PREDATION, {"variables": ["x", "x"]}, "needs 2 of x and y"),
        (PREDATION, {"ranges": {"q": (0, 1)}}, "ranges gives"),
        (PREDATION, {"ranges": {"x": (1, 1)}}, "ranges gives"),
        (PREDATION, {"kind": "series"}, "plot a run"),
    ],
)
def test_refusals(text, keywords, words):
    with pytest.raises(sr.SymredError, match=words):
        portrait(text, **keywords)


def test_a_result_takes_no_values():
    with pytest.raises(sr.ModelError, match="takes params="):
        sr.plot(sr.simulate(sr.parse(RICKER), 3), params={"r": 1})
