"""Maps as they are printed, matrices, and names with marks."""

import random
import re
import warnings

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.linalg import expm

import symred as sr

LOGISTIC = sr.parse("x <- r*x*(1 - x) + y; y <- x")


def same_steps(left, right):
    def steps(model):
        sides = (model.fast, model.slow) if model.discrete else (model.equations,)
        return [{x: sp.expand(model.written_out(value)) for x, value in side.items()} for side in sides]

    return steps(left) == steps(right)


@pytest.mark.parametrize(
    "text",
    [
        "x(t+1) = r*x(t)*(1 - x(t)) + y(t); y(t+1) = x(t)",
        "x(n + 1) = r x(n)(1 - x(n)) + y(n)\ny(n + 1) = x(n)",
        "x_{t+1} = r x_t (1 - x_t) + y_{t}\ny_{t+1} = x_t",
        "x_{n+1} = r*x_n(1 - x_n)\n  + y_n\ny_{n + 1} = x",
        "x[k+1] = r*x[k]*(1 - x[k]) + y[k], y[k+1] = x[k]",
        "xₙ₊₁ = r xₙ (1 − xₙ) + yₙ\nyₙ₊₁ = xₙ",
        "x(t) = r*x(t-1)*(1 - x(t-1)) + y(t-1); y(t) = x(t-1)",
        "x_n = r x_{n-1} (1 - x_{n-1}) + y_{n-1}; y_n = x_{n-1}",
    ],
)
def test_printed_maps(text):
    assert sr.parse(text) == LOGISTIC


@pytest.mark.parametrize(
    ("printed", "plain"),
    [
        ("fast S_{n+1} = S_n - βS_n*I_n\nfast I_{n+1} = I_n + 2I_n\nslow I_{n+1} = s I_n", None),
        ("N_{1,t+1} = N_{2,t}; N_{2,t+1} = r_t*N_{1,t}", "N_1 <- N_2; N_2 <- r(t)*N_1"),
        ("x[i](t+1) = x[3 - i](t) for i in 1..2", "x1 <- x2; x2 <- x1"),
        ("let N_t = S_t + I_t\nS_{t+1} = S_t/N_t\nI_{t+1} = I_t", "S <- S/(S + I); I <- I"),
        ("H(t+1) = a*H(t)*exp(-P(t)); P(t+1) = H(t) - H(t+1)/a", "H <- a*H*exp(-P); P <- H - H*exp(-P)"),
        ("x(k+1) = k*x(k); param k = 2", "x <- k*x"),
        ("x_{t+1} = K_t*x_t; param K_t = 2; init x_0 = 1", "x <- K_t*x"),
        ("x(t) = r(t)*x(t-1)", "x <- r(t + 1)*x; function r"),
    ],
)
def test_printed_maps_with_more(printed, plain):
    plain = plain or "fast S <- S - beta*S*I; fast I <- 3*I; slow I <- s*I"
    assert same_steps(sr.parse(printed), sr.parse(plain))


@pytest.mark.parametrize(
    ("text", "words", "line", "column"),
    [
        ("# A delay\nx(t+1) = x(t) + x(t-1)", "step of memory", 2, 17),
        ("x(t+2) = x(t)", "one step ahead", 1, 1),
        ("x(t+1) = y(t)\ny(n+1) = x(n)", "one letter", 2, 1),
        ("x(n+1) = n*x(n)", "the step n or a parameter", 1, 10),
        ("x(t+1) = x(t+1)/2", "next value", 1, 10),
        ("x_{n+1} = x_n + 1/2x_n", r"1/\(2\*x\) or", 1, 19),
        ("T' = -T; T*' = T**2", r"\(T\*\)\*2 or T\^2", 1, 16),
        ("T' = -T; T*' = T* V", r"\(T\*\)\*V or T \* V", 1, 16),
        ("T' = -T; T*' = p*T*-c", r"\(T\*\)-c or T \* \(-c\)", 1, 18),
        ("T*' = T*V", r"\(T\*\)\*V or T \* V", 1, 7),
        ("A-->B: k", "ion A- and the arrow", 1, 2),
        ("x' = -x; param x' = 1", "this parameter or a derivative", 1, 16),
        ("x' = y'; y' = 1", "belongs on the left", 1, 6),
        ("let N = x + y; x' = N'; y' = 1", "belongs on the left", 1, 21),
        ("X' = r*X; param r = [1, 2]; init X = [1, 1]", r"x\^T\*y or diag\(x\)\*y", 1, 6),
        ("X' = A*X; param A = [[1, 2], [3, 4]]; init X = [1, 1, 1]", "2 by 2 matrix by a vector of 3", 1, 6),
        ("X' = (1 - A)*X; param A = [[1, 2], [3, 4]]", "every entry of the matrix, or to its diagonal", 1, 7),
        ("X' = A*X; param A = [[1, 2], [3]]", "same length", 1, 21),
        ("X' = A*X*(X'*X); param A = [[1, 2], [3, 4]]", "derivative or a transpose", 1, 11),
        ("x[i]' = A*x for i in 1..2; param A = [[1, 2], [3, 4]]", "one value is needed", 1, 9),
        ("x[i]' = (A*x)[i + 1] for i in 1..2; param A = [[1, 2], [3, 4]]", r"no entry \[3\]", 1, 14),
        ("X' = exp(A)*X; param A = [[1, 2], [3, 4]]", "does not take a 2 by 2 matrix", 1, 6),
    ],
)
def test_errors_point_into_the_text(text, words, line, column):
    with pytest.raises(sr.ParseError, match=words) as caught:
        sr.parse(text)
    assert (caught.value.line, caught.value.column) == (line, column)


A = np.array([[-2, 1, 0.5], [0.25, -1, 3], [1, 0, -4]])
MATRIX = f"param A = {A.tolist()}, b = [1, 0, 2]; init X = [0.2, 0.3, 0.5]"
X, B = np.array([0.2, 0.3, 0.5]), np.array([1, 0, 2])


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("X' = A*X", A @ X),
        ("X' = A*X - diag(1, 2, 3)*X", A @ X - [1, 2, 3] * X),
        ("dX/dt = -A X/2 + b", -A @ X / 2 + B),
        ("2*X' = A^T*X - X", (A.T @ X - X) / 2),
        ("X' = transpose(A)*(1 - X) + A'*b", A.T @ (1 - X) + A.T @ B),
        ("X' = A^2*exp(X) + 3(X - b)", A @ A @ np.exp(X) + 3 * (X - B)),
        ("X' = diag(X)*(A*X - X^T*A*X)", X * (A @ X - X @ A @ X)),
        ("X[i]' = X[i]*((A*X)[i] - X^T A X) for i in 1..3", X * (A @ X - X @ A @ X)),
        ("let f = A*X, mean = X^T*f; X[i]' = X[i]*(f[i] - mean) for i in 1..3", X * (A @ X - X @ A @ X)),
        ("let S = (A + A^T)/2; X' = S*X/sum(X) + S[1, 2]*b", (A + A.T) @ X / 2 + 0.625 * B),
        ("X[i]' = (A*X)[i]^2 + (A*A)[i, 1] for i in 1..3", (A @ X) ** 2 + (A @ A)[:, 0]),
        ("X' = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]*X + [1, 2, 3]", np.roll(X, -1) + [1, 2, 3]),
        ("X[i]' = sum(A[i, j]*(A*X)[j] for j in 1..3) for i in 1..3", A @ A @ X),
    ],
)
def test_matrix_products_agree_with_numpy(text, rates):
    model = sr.parse(f"{text}\n{MATRIX}")
    assert sr.lambdify(model).rhs(0, X) == approx(rates) and sr.parse(str(model)) == model


def test_a_linear_system_runs_as_its_exponential():
    run = sr.simulate(sr.parse(f"X' = A*X\n{MATRIX}"), 2, params={"A": (2 * A).tolist()})
    assert [run[f"X{i}"][-1] for i in (1, 2, 3)] == approx(expm(4 * A) @ X, rel=1e-6)


def test_a_matrix_of_formulas_gives_a_fast_step():
    steps = "let P = [[1 - p, q], [p, 1 - q]], L = [[f, 0], [0, s]]\nfast X <- P*X\nslow X(t+1) = L X(t)\n"
    red = sr.reduce(sr.parse(steps + "init X = 1"))
    ((total, rate),) = red.equations.items()
    p, q, f, s = sp.symbols("p q f s")
    assert sp.cancel(rate - total * (f * q + s * p) / (p + q)) == 0
    named = sr.parse(steps + "let X = [J, A]; init X = [1, 2]")
    assert [str(x) for x in named.states] == ["J", "A"] and named.initial["A"] == 2


def test_a_bare_name_beside_its_family_is_still_a_scalar():
    model = sr.parse("n[i]' = r[i]*n[i] - m[i, 3 - i]*n - r*m for i in 1..2; param r = [1, 2], m = 3")
    assert {"n", "r", "m"} <= set(map(str, model.parameters))
    with pytest.raises(sr.ModelError, match="needs the sizes to have values"):
        sr.parse("x[i]' = (A*x)[i] for i in 1..p; param A = [[1, 2], [3, 4]]")


MARKED = {
    "T' = L - k*V*T - m*T\nT*' = k*V*T - (m + d)*T*\nV' = p*T* - c*V + T*^2/(1 + T*)\ninit T*=0": "T T* V",
    "dT*/dt = T* V - T*\ndV/dt = -(T*)*V*W + T*/2\nW' = 1": "T* V W",
    "H+ + OH- <-> H2O: kf, kb\n0 -> OH-: q": "H+ OH- H2O",
    "Ca2+ + B <-> CaB: rate = k*[Ca2+]^2*B - k'*CaB\n2 Cl- -> Cl2: c\nCa2+ -> 0: rate = Ca2+/(K + Ca2+)": None,
    "H++OH-<->H2O: a, b\nFe+++ + e- -> Fe++: k\nE* + S -> E: k": "H+ OH- H2O Fe+++ e- Fe++ E* S E",
    "Ca²⁺ + SO42⁻ -> X: k₁′\ninit Ca2+ = 1": "Ca2+ SO42- X",
    "d[Ca2+]/dt = -k_{+1}*[Ca2+]*[S]\n[H+]' = 1; d[S]/dt = -[S]": "Ca2+ H+ S",
    "A+B -> C: k\nA+ B->C+A: k'": "A B C",
    "k'*x' = k''*y - k'(1 + x); y' = -k y; param k' = 2": "x y",
}


@pytest.mark.parametrize("text", MARKED)
def test_names_with_marks_read_print_and_export(text):
    model = sr.parse(text)
    assert " ".join(map(str, model.states)) == (MARKED[text] or "Ca2+ B CaB Cl- Cl2")
    assert not {"H", "OH", "Ca2", "Fe"} & set(map(str, model.parameters))
    assert sr.parse(str(model)) == model == sr.parse(sr.code(model, "sr"))
    values = {str(p): 0.3 + 0.1 * k for k, p in enumerate(model.parameters)}
    model = model.with_values(values, {str(x): 1 + k / 4 for k, x in enumerate(model.states)}, 0.1)
    scope = {"__name__": "exported"}
    exec(sr.code(model, "python"), scope)
    assert scope["simulate"]()[1][:, -1] == approx([sr.simulate(model)[str(x)][-1] for x in model.states], rel=1e-5)


def test_marks_are_typeset_as_typed():
    names = ["k'", "k1'", "T*", "H+", "OH-", "Ca2+", "NH4+", "SO42-", "H3O+"]
    assert [sr.latex(sp.Symbol(name)) for name in names] == [
        "k'", "k_{1}'", "T^{*}", r"\mathrm{H}^{+}", r"\mathrm{OH}^{-}", r"\mathrm{Ca}^{2+}", r"\mathrm{NH}_{4}^{+}",
        r"\mathrm{SO}_{4}^{2-}", r"\mathrm{H}_{3}\mathrm{O}^{+}",
    ]  # fmt: skip
    model = sr.parse("fast H+ + OH- <-> H2O: kf, k'\n0 -> OH-: q").with_values({"q": "2*k'"})
    assert "H_plus" in sr.code(model, "c") and "k_prime" in sr.code(model, "r")
    assert not re.search(r"[+-]_", str(sr.reduce(model, 1)))


def test_a_model_that_looks_meant_as_another_kind_gets_a_warning():
    with pytest.warns(sr.SymredWarning, match=r"body of an R function, write x' ="):
        sr.parse("dx <- -a*x + y\ndy <- x - 2*y")
    with pytest.warns(sr.SymredWarning, match=r"If R\* is a name"):
        sr.parse("R' = a*(R* - R)")
    with pytest.warns(sr.SymredWarning, match=r"For a name write k_\{[-+]1\}"):
        sr.parse("E + S <-> ES: k+1, k-1")
    demes = "let q = p1*(1 + eps*s)/(1 + eps*s*p1)\np1' = (1 - m)*q + m*p2\np2' = n*q + (1 - n)*p2"
    with pytest.warns(sr.SymredWarning, match=r"next generation, the model is a map"):
        sr.parse(demes)
    assert sr.reduce(sr.parse(demes.replace("' =", "(t+1) ="))).globals
    sr.parse("x' = x - eps*x*y; y' = eps*x - y")


@pytest.mark.parametrize("seed", range(4))
def test_mutated_texts_give_a_model_or_a_message(seed):
    source = random.Random(seed)
    texts = [*MARKED, f"let f = A*X, w = X^T*f; X' = diag(X)*(f - w) + A^2*b/(A*X)[1]\n{MATRIX}"]
    texts += ["fast x_{n+1} = r_n x_n + y(n)\nfast y_{n+1} = x_{n+1}\nlet N_n = x_n\ninit x_0 = 1"] * 3 + texts[-1:] * 3
    for _ in range(120):
        parts = re.findall(r"\w+|\s+|.", source.choice(texts))
        for _ in range(source.randint(1, 3)):
            parts[source.randrange(len(parts))] = source.choice([*parts, "", "'", "*", "^T", "[1]", "0", "+"])
        try:
            with warnings.catch_warnings(action="ignore", category=sr.SymredWarning):
                model = sr.parse("".join(parts))
                assert same_steps(sr.parse(sr.code(model, "sr")), model) or "Renamed" in sr.code(model, "sr")
        except sr.ParseError as error:
            assert 1 <= error.line <= "".join(parts).count("\n") + 1
        except sr.SymredError:
            pass


def test_a_rate_named_after_its_state_is_no_product():
    model = sr.parse("S_{n+1} = σS S_n - βS I_n/(1 + c (S_n + I_n))\nI_{n+1} = -σI*I_n + γI/I_n")
    assert same_steps(model, sr.parse("S <- sigma_S*S - beta*S*I/(1 + c*(S + I)); I <- gamma - sigma_I*I"))
