"""Results as JSON. Formulas are strings in the model language."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from symred.numerics.comparison import Comparison
from symred.numerics.convergence import Convergence
from symred.printing.text import Text
from symred.reduction.branch import Branch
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


def branch_record(branch: Branch) -> Record:
    entries = branch.compact_jacobian
    fields = attributes(branch, "index verdict reason") | {"conditions": branch.compact_conditions}
    fields |= attributes(branch.compact, "definitions manifold constraints") | {
        "fast": branch.fast,
        "jacobian": None if entries is None else [[i, j, entry] for (i, j), entry in entries.items()],
        "holds_at_values": branch.observed.holds,
        "eigenvalues": [complex(z) for z in branch.observed.eigenvalues],
    }
    return plain(fields, Text(branch.compact.varying(branch.coordinates)))


def reduction_record(reduction: Reduction, check: Verification | None = None) -> Record:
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
