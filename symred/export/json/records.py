"""Results as JSON. Formulas are strings in the model language."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.indexed import Family
from symred.numerics.comparison import Comparison
from symred.numerics.convergence import Convergence
from symred.printing.text import Text
from symred.reduction.branch import Branch
from symred.reduction.general.result import GeneralReduction
from symred.reduction.result import Reduction
from symred.reduction.verification import Verification

VERSION = 1  # a field may be added within a version, but never changed or removed
Record = dict[str, object]


def dumps(kind: str, fields: Mapping[str, object]) -> str:
    return json.dumps(plain({"version": VERSION, "kind": kind, **fields}, Text()), indent=2, allow_nan=False)


def plain(value: object, style: Text) -> Any:
    """In JSON's own types. A number that is not finite is null, and a complex one is {"re", "im"}."""
    if isinstance(value, Mapping):
        return {str(key): plain(item, style) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | sp.MatrixBase):
        return plain(value.tolist(), style)
    if isinstance(value, list | tuple):
        return [plain(item, style) for item in value]
    if isinstance(value, sp.Basic):
        return style(value)
    if isinstance(value, complex):
        return {"re": plain(value.real, style), "im": plain(value.imag, style)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def attributes(result: object, names: str) -> Record:
    """Collect the attributes that the words of `names` stand for."""
    return {name: getattr(result, name) for name in names.split()}


def branch_record(branch: Branch | GeneralReduction) -> Record:
    if isinstance(branch, GeneralReduction):
        return general_record(branch)
    entries = branch.compact_jacobian
    fields = attributes(branch, "index verdict reason") | {"conditions": branch.compact_conditions}
    fields |= attributes(branch.compact, "definitions manifold constraints") | {
        "fast": branch.fast,
        "jacobian": None if entries is None else [[i, j, entry] for (i, j), entry in entries.items()],
        "holds_at_values": branch.observed.holds,
        "eigenvalues": [complex(z) for z in branch.observed.eigenvalues],
    }
    return plain(fields, Text(branch.compact.varying(branch.coordinates)))


def ranges_record(families: Iterable[Family]) -> Record:
    """The first and the last value of each index."""
    return {str(f.member): {span.symbol: span[1:] for span in f.spans} for f in families if f.spans}


def general_record(reduction: GeneralReduction, check: Verification | None = None) -> Record:
    fields = attributes(reduction, "order method discrete") | attributes(reduction.full, "eps sizes")
    fields |= {"globals": reduction.globals, **reduction.compact._asdict()}
    unknowns = [unknown for system in reduction.systems for unknown in system.balances]
    fields |= {"ranges": ranges_record([*reduction.lift, *reduction.rates, *reduction.steps, *unknowns])}
    branch = attributes(reduction, "index verdict") | {"reason": reduction.block.reason}
    branch |= {"conditions": [reduction.full.lettered(*condition) for condition in reduction.block.conditions]}
    branch |= {"connected": [network.state.name for network in reduction.networks]}
    fields |= {"branch": branch} | attributes(reduction, "decided_by notes")
    return plain(fields | ({} if check is None else {"verified": check.ok}), reduction.sheet().text_style())


def reduction_record(reduction: Reduction | GeneralReduction, check: Verification | None = None) -> Record:
    if isinstance(reduction, GeneralReduction):
        return general_record(reduction, check)
    fields = attributes(reduction, "order method discrete") | {"eps": reduction.full.eps, "globals": reduction.globals}
    fields |= attributes(reduction.compact, "definitions manifold constraints equations")
    fields |= {"constants": reduction.constants, "branch": branch_record(reduction.branch)}
    fields |= attributes(reduction, "decided_by notes warnings")
    if check is not None:
        fields["verified"] = check.ok
    return plain(fields, reduction.sheet().text_style())


def comparison_record(comparison: Comparison, fit: Convergence | None) -> Record:
    fields = attributes(comparison.reduction, "order method") | attributes(comparison, "error errors layer warnings")
    fields |= {"t": comparison.full.t, "full": comparison.full.series, "reduced": comparison.reduced.series}
    fields |= {"changes": [change._asdict() for change in comparison.reduced.changes]}
    return fields | {"convergence": fit and attributes(fit, "parameter values errors slope expected")}
