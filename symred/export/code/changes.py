"""What a generated file does where the run at the model's own values changes branch."""

from dataclasses import replace

from symred import bounds
from symred.errors import LimitError, MissingValueError, NumericalError, ignoring
from symred.numerics.functions import lambdify
from symred.numerics.simulation import from_the_start, time_grid
from symred.printing.names import listing
from symred.reduction.aggregated import aggregated_model
from symred.reduction.alternatives import piecewise
from symred.reduction.observation import Observer
from symred.reduction.result import Reduction

STEPS = 50_000  # spent on that run


def with_changes_of_branch(reduction: Reduction) -> Reduction:
    """The branches as one piecewise reduction where they meet, and otherwise a note of where the file stops holding."""
    if reduction.verdict == "attracting" and not reduction.compact.constraints:
        return reduction
    try:
        with ignoring(), bounds.limits(steps=min(STEPS, bounds.current().steps)):
            numeric = lambdify(reduction)
            course = from_the_start(numeric, time_grid(numeric, None, None))
    except (MissingValueError, NumericalError, LimitError):  # the file still lists the branch's conditions
        return reduction
    stretches = [run.system.reduction or reduction for run in course.orbits]
    met = next((k for k, change in enumerate(course.changes) if change.jump), len(course.changes))
    followed = list({r.branch.index: r for r in stretches[: met + 1]}.values())
    compact = piecewise(followed) if len(followed) > 1 else None
    notes = [f"WARNING: at the given values: {message}" for message in (*course.warnings, course.failure) if message]
    if compact:
        indices = listing(r.branch.index for r in followed)
        notes.append(f"This file follows branches {indices}, each where its conditions hold.")
    if missed := course.changes[met if compact else 0 :]:
        notes.append(f"WARNING: at the given values this file is valid only until the solution {missed[0]}.")
    if not notes:
        return reduction
    model = aggregated_model(reduction.form, reduction.branch, compact or reduction.compact, Observer(reduction.form))
    result = replace(
        reduction, compact=compact or reduction.compact, equations_only=model, notes=(*reduction.notes, *notes)
    )
    result.__dict__["aggregated"] = model._replace(initial=reduction.aggregated.initial)
    return result
