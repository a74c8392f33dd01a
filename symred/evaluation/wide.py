"""A long routine that repeats itself, as a model of many patches does, in a few operations on arrays."""

import re
from collections import defaultdict

WIDE = 1000  # statements, below which Python's own floats are faster
REPEATS = 30  # of the average operation, from which gathering its operands pays
_NAME = re.compile(r"\b[xvfpc]\d+\b")


def gathered(statements: list[str], outputs: list[str], count: int) -> list[str] | None:
    """The body of a function of x0 and the `count` further inputs, in which like statements of one depth are one.

    Each value has a slot in one array. None if the routine is short or too varied.
    """
    depths: dict[str, int] = {}
    groups: dict[tuple[int, str], list[list[str]]] = defaultdict(list)
    for name, code in (statement.split(" = ", 1) for statement in statements if len(statements) >= WIDE):
        operands = _NAME.findall(code)
        depths[name] = 1 + max(depths.get(operand, 0) for operand in operands)
        groups[depths[name], _NAME.sub("{}", code)].append([name, *operands])
    if not groups or len(groups) * REPEATS > len(statements) or any("environment" in code for _, code in groups):
        return None
    used = dict.fromkeys([*outputs, *(name for rows in groups.values() for row in rows for name in row)])
    fixed = [name for name in used if name[0] in "fpc"]
    slots = {name: i for i, name in enumerate([*(f"x{i}" for i in range(count + 1)), *fixed, *depths])}
    setup = [f"blank = hstack([zeros({count + 1}), [{', '.join(fixed)}], zeros({len(depths)})])"]
    body = [f"s = blank.copy(); s[0] = x0; s[1:{count + 1}] = rest"]

    def places(names: tuple[str, ...] | list[str]) -> str:
        setup.append(f"i{len(setup)} = array({[slots[name] for name in names]}, int)")
        return f"s[i{len(setup) - 1}]"

    for (_, code), rows in sorted(groups.items()):
        target, *operands = map(places, zip(*rows, strict=True))
        body.append(f"{target} = {code.format(*operands)}")
    body.append(f"return {places(outputs)}")
    return [*setup, "def routine(x0, rest):", *(f"    {line}" for line in body), "return routine"]
