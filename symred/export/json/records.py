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

VERSION = 1  # a field may be added within a version, but never changed or removed


def dumps(kind: str, fields: Mapping[str, Any]) -> str:
    return json.dumps(plain({"version": VERSION, "kind": kind, **fields}, Text()), indent=2, allow_nan=False)


def plain(value: Any, style: Text) -> Any:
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


def branch_record(branch: Branch) -> dict[str, Any]:
    entries = branch.compact_jacobian
    fields = {
        "index": branch.index,
        "verdict": branch.verdict,
        "reason": branch.reason,
        "conditions": branch.compact_conditions,
        "definitions": branch.compact.definitions,
        "manifold": branch.compact.manifold,
        "constraints": branch.compact.constraints,
        "fast": branch.fast,
        "jacobian": None if entries is None else [[i, j, entry] for (i, j), entry in entries.items()],
        "holds_at_values": branch.observed.holds,
        "eigenvalues": [complex(z) for z in branch.observed.eigenvalues],
    }
    return plain(fields, Text(branch.compact.varying(branch.coordinates)))


def reduction_record(reduction: Reduction) -> dict[str, Any]:
    compact = reduction.compact
    fields = {
        "order": reduction.order,
        "method": reduction.method,
        "discrete": reduction.discrete,
        "eps": reduction.full.eps,
        "globals": reduction.globals,
        "definitions": compact.definitions,
        "manifold": compact.manifold,
        "constraints": compact.constraints,
        "equations": compact.equations,
        "constants": reduction.constants,
        "branch": branch_record(reduction.branch),
        "decided_by": reduction.decided_by,
        "notes": reduction.notes,
        "warnings": reduction.warnings,
    }
    return plain(fields, reduction.sheet().text_style())


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    return {
        "order": comparison.reduction.order,
        "method": comparison.reduction.method,
        "error": comparison.error,
        "errors": comparison.errors,
        "layer": comparison.layer,
        "warnings": comparison.warnings,
        "t": comparison.full.t,
        "full": comparison.full.series,
        "reduced": comparison.reduced.series,
    }


def convergence_record(convergence: Convergence) -> dict[str, Any]:
    return {name: getattr(convergence, name) for name in ("parameter", "values", "errors", "slope", "expected")}
