"""A first pass over all statements, which sorts the names before any formula is read."""

from collections.abc import Iterator, Sequence

from lark import Token, Tree

from symred.notation.marks import join_primes
from symred.notation.statements import Node, Statement, children, entries, kind, tokens
from symred.notation.vocabulary import ELEMENTARY, FUNCTIONS, Vocabulary
from symred.printing.names import GREEK, spelled

_LISTS_OF_NAMES = ("real", "function", "small")
_DIFFERENTIALS = (["dt"], ["d", "t"], ["dtau"], ["d", "tau"])


def survey(statements: Sequence[Statement]) -> Vocabulary:
    _to_primes(statements)
    _primed_names(statements)
    words = Vocabulary()
    heads = [(s, head, binding) for s in statements for head, binding in _heads(s)]
    written = {str(name_token(head)) for s, head, _ in heads if s.kind != "init"}
    words.apart = {name for name in written if spelled(name) != name and spelled(name) in written}
    for statement, head, binding in heads:
        _declare(words, statement, head, binding)
    for statement in statements:
        if statement.kind not in _LISTS_OF_NAMES:
            _note_uses(words, statement)
    words.plain -= words.functions
    words.sizes = _sizes(words, statements, heads)
    return words


def name_token(reference: Node) -> Token:
    return next(part for part in children(reference) if kind(part) == "NAME")


def derivatives(side: Node, words: Vocabulary) -> list[Tree[Token]]:
    """The references with a prime in one side of an equation, other than functions."""
    found = [r for r in _references(side) if any(kind(part) == "PRIME" for part in children(r))]
    return [r for r in found if words.spelling(name_token(r)) not in words.functions]


def is_list(formula: Node) -> bool:
    if kind(formula) != "group" or children(formula)[0] != "[":
        return False
    first, *others = entries(formula)
    return bool(others) or len(children(first)) > 1 or is_list(children(first)[0])


def _references(node: Node) -> Iterator[Tree[Token]]:
    return node.find_data("reference") if isinstance(node, Tree) else iter(())


def _to_primes(statements: Sequence[Statement]) -> None:
    """Papers call fast time tau. It stands for t where it can mean nothing else."""
    sides = [(s, children(part)[0]) for s in statements if s.kind == "equation" for part in children(s.tree)]
    clocks = [(s, side, clock) for s, side in sides for clock in _leibniz_to_prime(side)]
    if marked := [(s, side) for s, side, clock in clocks if clock != "t"]:
        names = {spelled(token) for s in statements for token in tokens(s.tree) if token.type == "NAME"}
        if len(marked) < len(sides) or "t" in names:
            remedy = "Write every equation in one time, called t; in fast time, slow time is eps*t."
            raise marked[0][0].error(f"This derivative is in tau, but the model also uses t. {remedy}", marked[0][1])
        if "tau" in names:
            raise marked[0][0].error("tau is time here, and also stands in a formula. Call time t.", marked[0][1])


def _primed_names(statements: Sequence[Statement]) -> None:
    """`k'` is a name if it is given a value, or if k is nothing that has a derivative or a transpose."""
    heads = [(s, head, binding) for s in statements for head, binding in _heads(s)]
    typed = [name_token(head) + "'" * children(head).count("'") for _, head, _ in heads]
    pairs = list(zip(typed, heads, strict=True))
    declared = {name: (s, head) for name, (s, head, _) in pairs if "'" in name and s.kind in ("param", "let")}
    moving = {"t"}
    for statement, head, binding in (found for name, found in pairs if name not in declared):
        if statement.kind != "param" or len(children(head)) > 1 or is_list(children(binding)[1]):
            moving.add(spelled(name_token(head)))
    for side in (children(part)[0] for s in statements if s.kind == "equation" for part in children(s.tree)):
        found = derivatives(side, Vocabulary())
        if len(found) == 1 and (name := name_token(found[0]) + "'") in declared:
            statement, head = declared[name]
            raise statement.error(
                f"{name} could be this parameter or a derivative, which has an equation. Rename it.", head
            )
    join_primes((s.tree for s in statements), declared, lambda name: spelled(name) not in moving)


def _leibniz_to_prime(side: Node) -> Iterator[str]:
    """Rewrite dx/dt as x', in place, and give the name of each time."""
    for term in side.find_data("term") if isinstance(side, Tree) else ():
        parts = children(term)
        for i in range(1, len(parts), 2):
            below = [spelled(token) for token in tokens(parts[i + 1])]
            row = children(parts[i - 1]) if kind(parts[i - 1]) == "row" else [parts[i - 1]]
            if parts[i] != "/" or below not in _DIFFERENTIALS or kind(row[-1]) != "reference":
                continue
            name = name_token(row[-1])
            if len(row) > 1 and [str(token) for token in tokens(row[-2])] == ["d"]:
                del parts[i - 1].children[-2]
            elif name.startswith("d") and name[1:2].isalpha():
                row[-1].children[0] = Token("NAME", name[1:], (name.start_pos or 0) + 1)
            else:
                continue
            row[-1].children.append(Token("PRIME", "'", name.start_pos))
            del term.children[i : i + 2]
            yield "".join(below)[1:]
            break


def _heads(statement: Statement) -> Iterator[tuple[Node, Node]]:
    """The reference that each part of a statement declares."""
    for part in children(statement.tree):
        if statement.kind == "equation":
            yield from ((head, part) for head in derivatives(children(part)[0], Vocabulary()))
        elif statement.kind == "reaction" and kind(part) == "side":
            yield from ((head, part) for head in species(part))
        elif statement.kind in ("param", "init", "let", "global", "limit", "map", "function"):
            if kind(children(part)[0]) != "reference":
                raise statement.error("Expected a name here.", part)
            yield children(part)[0], part
    if statement.kind == "solve" and kind(children(statement.tree)[0]) == "reference":
        yield children(statement.tree)[0], statement.tree


def terms(side: Node) -> list[Node]:
    """The terms of one side of a reaction."""
    whole = children(side)[:1]
    found = children(whole[0])[::2] if whole and kind(whole[0]) == "sum" else whole
    return [term for term in found if term != "0"]


def species(side: Node) -> list[Node]:
    last = [children(term)[-1] if kind(term) in ("row", "term") else term for term in terms(side)]
    return [node for node in last if kind(node) == "reference"]


def _declare(words: Vocabulary, statement: Statement, head: Node, binding: Node) -> None:
    name = words.spelling(name_token(head))
    brackets = [children(part)[0] for part in children(head) if kind(part) == "group"]
    if name in ELEMENTARY or (name == "t" and statement.kind != "init"):
        raise statement.error(
            f"{name} is taken: it is {'time' if name == 't' else 'a function'}. Choose another name.", head
        )
    listed = statement.kind in ("param", "init", "let") and is_list(children(binding)[1])
    if "[" in brackets or listed:
        words.families.add(name)
    if statement.kind == "function" or ("(" in brackets and statement.kind in ("param", "let", "limit")):
        words.functions.add(name)
    elif statement.kind in ("param", "let"):
        words.valued.add(name)


def _rates_of_states(statement: Statement) -> Iterator[str]:
    """In `σS S` the first is a name of its own, the rate of S, since nobody writes a square so."""
    for product in statement.tree.find_pred(lambda node: node.data in ("term", "row")):
        parts = children(product)
        above = [part for before, part in zip(["*", *parts], parts, strict=False) if before != "/"]
        factors = [children(part)[1] if kind(part) == "signed" else part for part in above]
        names = {str(name_token(part)) for part in factors if kind(part) == "reference"}
        yield from (name for name in names if name[0] in GREEK and name[1:] in names)


def _note_uses(words: Vocabulary, statement: Statement) -> None:
    words.unsplit.update(_rates_of_states(statement))
    for reference in _references(statement.tree):
        name = words.spelling(name_token(reference))
        groups = [part for part in children(reference) if kind(part) == "group"]
        calls = [group for group in groups if children(group)[0] == "("]
        if not groups:
            words.plain.add(name)
        elif calls and all(kind(children(item)[0]) == "reference" for item in entries(calls[0])):
            words.called.add(name)


def _sizes(words: Vocabulary, statements: Sequence[Statement], heads: list[tuple[Statement, Node, Node]]) -> set[str]:
    """The parameters that ranges and conditions on indices depend on."""

    def names(node: Node) -> set[str]:
        return {words.spelling(token) for token in tokens(node) if token.type == "NAME"}

    values: dict[str, set[str]] = {}
    for statement, head, binding in heads:
        if statement.kind in ("param", "let"):
            values.setdefault(words.spelling(name_token(head)), set()).update(names(children(binding)[1]))
    sizes: set[str] = set()
    for statement in statements:
        indices = {words.spelling(children(span)[0]) for span in statement.tree.find_data("span")}
        for loops in statement.tree.find_data("loops"):
            sizes |= names(loops) - indices
        words.shaping |= sizes - set(FUNCTIONS)
        ends = [end for span in statement.tree.find_data("span") for end in children(span)[1:]]
        words.ranges |= set().union(*map(names, ends)) - indices - set(FUNCTIONS)
    while more := {used for size in sizes for used in values.get(size, ()) if used in values} - sizes:
        sizes |= more
    return sizes & set(values) - words.functions
