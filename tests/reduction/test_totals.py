"""Fast species that are counted in totals."""

import numpy as np
import pytest
import sympy as sp

import symred as sr
from symred.model.reactions import contributions
from symred.model.totals import with_fast_in_totals

ENZYME = "E + S <-> C: a, b\nC -> E + P: c"


def test_the_reactions_still_add_up_to_the_equations_also_between_compartments():
    model = sr.parse("(1/V)*A -> (1/W)*B: rate = a*A - b*B\n(1/W)*B -> (1/W)*C: rate = c*B")
    marked = with_fast_in_totals(model, {"B": "R1"})
    assert [reaction.name for reaction in marked.reactions if reaction.fast] == ["R1", "R2_fast"]
    assert all(sp.expand(rate - model.equations[x]) == 0 for x, rate in contributions(marked.reactions).items())
    manifold, (a, b, c) = sr.reduce(marked).manifold, sp.symbols("a b c")
    assert sp.cancel(manifold["B"] / manifold["A"] - a / (b + c)) == 0


def test_the_marked_model_reads_back_and_runs_as_the_original():
    model = sr.parse(f"{ENZYME}\nparam a = 3, b = 2, c = 1\ninit E = 1, S = 2, C = 0, P = 0\nuntil 2")
    again = sr.parse(repr(with_fast_in_totals(model, {"C": "R1"})))
    np.testing.assert_allclose(sr.simulate(again)["P"], sr.simulate(model)["P"], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "carriers", "message"),
    [
        (ENZYME, {"Z": "R1"}, "Z is not a species"),
        (ENZYME, {"C": "R9"}, "no reaction R9"),
        (ENZYME, {"P": "R1"}, "R1 does not change P"),
        (f"C' = -C\n{ENZYME}", {"C": "R1"}, "terms that are not reactions"),
        ("x <- x/2", {"x": "R1"}, "Only differential equations"),
    ],
)
def test_refusals(text, carriers, message):
    with pytest.raises(sr.ModelError, match=message):
        with_fast_in_totals(sr.parse(text), carriers)
