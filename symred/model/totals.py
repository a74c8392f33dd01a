"""The total quasi-steady state, written as a rapid equilibrium of reactions that add up to the same equations."""

from collections.abc import Mapping

import sympy as sp

from symred.errors import ModelError
from symred.model.flow import Model
from symred.model.inputs import Key
from symred.model.mapping import name_of
from symred.model.reactions import Reaction, contributions
from symred.printing.names import fresh

Changes = dict[sp.Symbol, sp.Expr]


def with_fast_in_totals(model: Model, carriers: Mapping[Key, str]) -> Model:
    """Make each species fast, and count it with what stands on the other side of its reaction.

    With C counted through E + S <-> C, the reaction C -> E + P becomes a fast C -> E + S and a slow S -> P at the
    same rate. Then C' = 0 as in a quasi-steady state, but the slow variable is S + C, so every conservation law holds.
    """
    if not carriers:
        return model
    if not isinstance(model, Model):
        raise ModelError("Only differential equations, at known sizes, can have fast species in totals.")
    model.with_fast(carriers, carriers.values())  # checks the names
    exchanges = {model.equations.symbol(x): _exchange(model, x, name) for x, name in carriers.items()}
    taken = {*model.names, *(reaction.name for reaction in model.reactions)}
    reactions = [part for reaction in model.reactions for part in _split(reaction, exchanges, taken)]
    fast = [reaction.name for reaction in reactions if reaction.fast]
    unmarked = tuple(reaction.replace(fast=False) if reaction.fast else reaction for reaction in reactions)
    return model.with_fast()._replace(reactions=unmarked).with_fast(model.fast_species, fast)


def changed_by_reactions_alone(model: Model) -> set[sp.Symbol]:
    return {x for x, rate in contributions(model.reactions).items() if rate == model.equations[x]}


def _exchange(model: Model, species: Key, name: str) -> Changes:
    """The reaction's changes for each unit of the species."""
    x, changes = model.equations.symbol(species), next(r.changes for r in model.reactions if r.name == name)
    if changes.get(x, 0) == 0:
        raise ModelError(f"{name} does not change {name_of(species)}. Name a reaction that makes it or uses it up.")
    if x not in changed_by_reactions_alone(model):
        raise ModelError(f"{x} has terms that are not reactions, so it cannot be counted in a total.")
    return {y: number / changes[x] for y, number in changes.items()}


def _split(reaction: Reaction, exchanges: Mapping[sp.Symbol, Changes], taken: set[str]) -> list[Reaction]:
    changes, quick = reaction.changes, dict[sp.Symbol, sp.Expr]()
    for x in (x for x in exchanges if x in changes):
        quick |= {y: quick.get(y, 0) + changes[x] * number for y, number in exchanges[x].items()}
    if reaction.fast or all(number == 0 for number in quick.values()):
        return [reaction]
    rest = {y: changes.get(y, sp.S.Zero) - quick.get(y, 0) for y in (*changes, *quick)}
    if all(number == 0 for number in rest.values()):
        return [reaction.replace(fast=True)]
    taken.add(name := fresh([f"{reaction.name}_fast"], taken))
    return [_with_changes(reaction, quick).replace(fast=True, name=name), _with_changes(reaction, rest)]


def _with_changes(reaction: Reaction, changes: Changes) -> Reaction:
    used = {x: -number for x, number in changes.items() if number.could_extract_minus_sign()}
    return reaction.replace(reactants=used, products={x: n for x, n in changes.items() if n != 0 and x not in used})
