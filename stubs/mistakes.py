"""Wrong calls that mypy must report. If it stops seeing one, it fails on the unused `ignore`. This is never run."""

import sympy as sp

import symred as sr
from symred.algebra.expressions import substitute
from symred.algebra.fraction import Frac


def mistakes(x: sp.Symbol, fraction: Frac, reduction: sr.Reduction) -> None:
    substitute("a string", {x: x})  # type: ignore[arg-type]
    substitute(x, {1: x})  # type: ignore[dict-item]
    substitute(x, {x: None})  # type: ignore[dict-item]
    substitute(fraction, {x: x})  # type: ignore[arg-type]
    Frac.sum([x])  # type: ignore[list-item]
    sr.plot(reduction.branch)  # type: ignore[arg-type]
    sr.verify(reduction.full)  # type: ignore[arg-type]
