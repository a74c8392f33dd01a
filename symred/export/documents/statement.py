"""A model as a paper states it: equations, reactions, assumptions and values."""

from collections.abc import Iterable, Mapping

import sympy as sp

from symred.algebra.expressions import calls_in, nodes, substitute
from symred.evaluation.environments import Environment
from symred.export.documents.composition import Composer
from symred.model.flow import Model
from symred.model.inputs import exact
from symred.model.reactions import Reaction
from symred.printing.boxes import Math, atom, fenced, joined, separated, spaced
from symred.printing.lettering import word
from symred.printing.names import natural
from symred.printing.passages import Display, Equation, Passage
from symred.reduction.timescales.slowfast import AnyModel


def formulas_of(model: AnyModel) -> list[sp.Basic]:
    """Everything in the model that can hold a name."""
    named = (model.definitions, model.params, model.initial, model.constraints, model.functions, model.limits)
    rest = [part for mapping in named for pair in mapping.items() for part in pair]
    return [model.time, *model.states, *model.expressions, *model.assumptions, *rest]


def stated(write: Composer, model: AnyModel, time: sp.Symbol) -> list[Passage]:
    """The dynamics as the user wrote them, with `time` for the model's own, and what is assumed of them."""
    return [*_equations(write, model, time), *_clock(write, model, time), *assumptions(write, model)]


def _equations(write: Composer, model: AnyModel, time: sp.Symbol) -> list[Passage]:
    write.defining(model.definitions, {model.time: time})
    if isinstance(model, Model):
        lead = _reactions(write, model.reactions)
        found = [*lead, write.say("The equations are"), *write.display(write.rates(model.equations, time))]
        if model.fast_species:
            found.append(write.say("The species {} (is|are) fast.", model.fast_species))
    elif model.fast:
        moved = [{x: value for x, value in step.items() if value != x} or step for step in (model.fast, model.slow)]
        found = [_next_values(write, model, "each generation has many fast steps")]
        found += [*write.display(write.steps(moved[0])), write.say("They are followed by the slow step")]
        found += write.display(write.steps(moved[1]))
        if moved != [model.fast, model.slow]:
            found.append(write.say("A state that a step does not list is unchanged by it."))
    else:
        found = [_next_values(write, model, "the map is"), *write.display(write.steps(model.slow))]
    if model.constraints:
        found.append(write.say("The unknown {} (is|are) determined by", model.constraints))
        found += write.display(write.zeros(model.constraints))
    if model.limits:
        found.append(write.say("As {},", spaced(write.style(time), r"\to", r"\infty")))
        found += write.display(_functions(write, model.limits, r"\to", time), packed=True)
    return found


def _next_values(write: Composer, model: AnyModel, clause: str) -> Passage:
    state = model.states[0]
    return write.say("With {} for the next value of {}, {}", write.style.next_value(state), state, clause)


def _reactions(write: Composer, reactions: Iterable[Reaction]) -> list[Passage]:
    def side(numbers: Mapping[sp.Symbol, sp.Expr]) -> Math:
        return separated([write.style(n * species) for species, n in numbers.items()] or [atom(r"\emptyset")], "+")

    def row(reaction: Reaction) -> Equation:
        backward = any(term.could_extract_minus_sign() for term in sp.Add.make_args(reaction.rate))
        arrow = r"\rightleftharpoons" if backward else r"\longrightarrow"
        rate = spaced(joined(r"\quad", word(" at the rate ")), write.formula(reaction.rate))
        return Equation(side(reaction.reactants), spaced(arrow, side(reaction.products), rate))

    fast, slow = ([r for r in reactions if r.fast == speed] for speed in (True, False))
    found: list[Passage] = []
    for group, adjective in ((fast, "fast "), (slow, "slow " if fast else "")):
        if group:
            found.append(write.say(f"The {adjective}" + ("reaction is" if len(group) == 1 else "reactions are")))
            found += write.display(map(row, group))
    return found


def _functions(
    write: Composer, functions: Mapping[sp.Symbol, sp.Lambda], sign: str, time: sp.Symbol | None = None
) -> list[Equation]:
    found = []
    for name, function in functions.items():
        args = (time,) if time is not None and len(function.variables) == 1 else function.variables
        body = substitute(function.expr, dict(zip(function.variables, args, strict=True)))
        found.append(Equation(joined(write.style(name), write.style.arguments(args)), spaced(sign, write.style(body))))
    return found


def _clock(write: Composer, model: AnyModel, time: sp.Symbol) -> list[Passage]:
    if model.eps is None or (isinstance(model, Model) and model.formal):
        return []
    meaning = "counts the steps" if model.discrete else "is fast time" if model.in_fast_time else "is slow time"
    return [write.say(f"Here {{}} {meaning}, and {{}} is small.", time, model.eps)]


def _chains(write: Composer, model: AnyModel) -> list[Passage]:
    found: list[Passage] = []
    for chain in {n.args[1:]: n for n in nodes(formulas_of(model)) if isinstance(n, Environment)}.values():
        sentence = (
            "The environment {} is a Markov chain whose states count from 0, where it starts. Its transition matrix is"
        )
        found += [write.say(sentence, write.style.chain(chain)), write.matrix(sp.Matrix(chain.args[1]), ".")]
    return found


def assumptions(write: Composer, model: AnyModel) -> list[Passage]:
    """What every sign in a reduction rests on."""
    signed = [write.style.symbol(name) for name in sorted(model.signed, key=natural)]
    subject = "Parameters and unspecified functions" if calls_in(model.expressions) else "Parameters"
    but = ", but {} may have either sign" if signed else ""
    found: list[Passage] = [write.say(f"{subject} are positive and states non-negative{but}.", signed)]
    if model.assumptions:
        found += [write.say("It is assumed that"), *write.display(write.relations(model.assumptions), packed=True)]
    return found + _chains(write, model)


def values(write: Composer, model: AnyModel) -> list[Passage]:
    write.defining({}, {})
    formal = isinstance(model, Model) and model.formal
    given = write.equal({p: value for p, value in model.params.items() if not (formal and p == model.eps)})
    start = [Equation(joined(left, fenced(atom("0"))), right) for left, right in write.equal(model.initial)]
    found: list[Passage] = []
    for lead, rows in (
        ("The parameter values are", given),
        ("The functions are", _functions(write, model.functions, "=")),
        ("The initial state is", start),
    ):
        found += [write.say(lead), Display(tuple(rows), packed=True)] if rows else []
    if repeat := getattr(model, "repeat", None):
        found.append(write.say("The number of fast steps in a generation is {}.", sp.Integer(repeat)))
    if model.until is not None:
        clock = "slow time" if model.eps is not None else "generation" if model.discrete else "time"
        found.append(write.say(f"Runs end at {clock} {{}}.", exact(float(f"{model.until:.6g}"))))
    return found
