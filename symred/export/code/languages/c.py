"""C99 that needs only the standard library."""

import re

from sympy.printing.c import C99CodePrinter

from symred.export.code import remarks
from symred.export.code.formulas import Syntax
from symred.export.code.names import Rules
from symred.export.code.program import Function
from symred.export.code.templates import template
from symred.export.code.writer import Writer, assignment, packed

_USAGE = [
    "Each function takes (t, state, params, out), and writes its results to `out`: a matrix row by row. `state` has "
    "the variables in the order of `start` (for `project`, the results of `lift`). Pass &defaults, or a changed copy.",
    "For an example: cc -std=c99 FILE.c -lm && ./a.out. With -DSYMRED_NO_MAIN the example is left out.",
]
# Later standards' and C++'s keywords, and the macros of common headers, so that the file can be included anywhere.
_RESERVED = (
    "state params out roots root_slopes roots_of root_slopes_of environment memset size_t Params defaults "
    "VARIABLES STATES ROOTS SYMRED_NO_MAIN alignas alignof asm bool constexpr false nullptr static_assert thread_local "
    "true typeof typeof_unqual class new delete this template namespace public private protected operator try catch "
    "throw using virtual friend and or not xor I complex imaginary errno linux unix i386 stdin stdout stderr NULL "
    "EOF BUFSIZ FILENAME_MAX FOPEN_MAX TMP_MAX L_tmpnam L_ctermid P_tmpdir SEEK_CUR SEEK_END SEEK_SET HUGE HUGE_VAL "
    "HUGE_VALF HUGE_VALL MAXFLOAT MATH_ERRNO MATH_ERREXCEPT math_errhandling M_E M_LOG2E M_LOG10E M_LN2 M_LN10 M_PI "
    "M_PI_2 M_PI_4 M_1_PI M_2_PI M_2_SQRTPI M_SQRT2 M_SQRT1_2 DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS isnan isinf "
    "isfinite isnormal signbit fpclassify isless isgreater gamma start until anchor side paths"
)
_HEAD = "void {}(double t, const double *state, const Params *params, double *out)"


class C(Writer):
    syntax = Syntax(
        "C",
        C99CodePrinter().doprint,
        {
            "Pow": "pow({0}, {1})", "Piecewise": "({0} ? {1} : {2})", "And": "({0} && {1})", "Or": "({0} || {1})",
            "Mod": "modulo({0}, {1})", "sign": "sign_or_nan({0})", "Min": "min_or_nan({0}, {1})",
            "Max": "max_or_nan({0}, {1})", "pi": "3.141592653589793", "nan": "NAN", "inf": "INFINITY",
            "expm1": "expm1({0})", "log1p": "log1p({0})",
        },
        call="params->{}",
        whole="{}.0",
    )  # fmt: skip
    rules = Rules(frozenset([*C99CodePrinter.reserved_words, *_RESERVED.split()]), prefixes=("FP_",))

    def text(self) -> str:
        self.require_variables()
        includes = "#include <math.h>\n#include <stdio.h>\n#include <string.h>"
        blocks = [self._opening(), includes, *self._data(), *self._functions()]
        return "\n\n".join([*blocks, "#ifndef SYMRED_NO_MAIN", *self._example(), "#endif"]) + "\n"

    def _functions(self) -> list[str]:
        """The model's functions, after the helpers that they call."""
        p = self.program
        functions = [*map(self._function, p.functions)]
        blocks = self.helpers("c", ["modulo", "sign_or_nan", "min_or_nan", "max_or_nan"], functions)
        if p.chains:
            blocks.append(self._environments())
        if p.roots:
            blocks.append("\n".join(f"{_HEAD.format(name)};" for name in ("roots", "root_slopes")))
        blocks += functions
        if p.repeat:
            blocks.append(template("c", "generation", repeat=self.key(p.repeat)))
        if p.roots:
            blocks += [template("c", "solve"), template("c", "roots")]
        return blocks

    def _example(self) -> list[str]:
        p = self.program
        heading = " ".join(["t", *(self.names[y] for y in p.variables)])
        pieces = "\n         ".join(f'"{heading[i : i + 90]}"' for i in range(0, len(heading), 90))
        hint = "Is a value marked MISSING?" if self.incomplete else "The solution ends here."
        main = template("c", "main", heading=pieces, hint=hint)
        if p.discrete:
            return [template("c", "map", tick=self.tick("params->{}")), main]
        blocks = [] if p.roots else [template("c", "solve")]
        driver = template("c", "switched", marks=len(p.marks.outputs)) if p.marks else template("c", "smooth")
        return [*blocks, template("c", "flow"), driver, main]

    def _opening(self) -> str:
        order = f"The results of `lift` are {', '.join(self.names[x] for x in self.program.states)}."
        return "\n".join(["/*", *map(_inert, remarks.commented(self.opening([order, *_USAGE]), " *")), " */"])

    def _data(self) -> list[str]:
        p = self.program
        sizes = f"VARIABLES = {len(p.variables)}, STATES = {len(p.states)}, ROOTS = {len(p.roots)}"
        fields = _declared("double", [self.names[s] for s in p.parameters])
        values = [_entry(f".{name} = {value}", note) for name, value, note in self.data(p.parameters)]
        stubs = []
        for key, call in self.calls.items():
            name, formals = self.names[key], [f"x{i}" for i in range(1, len(call.args) + 1)]
            fields.append(f"    double (*{name})({', '.join(['double'] * len(formals))});")
            values.append(_entry(f".{name} = missing{len(formals)}", remarks.wanted(call)))
            head = f"static double missing{len(formals)}({', '.join(f'double {x}' for x in formals)})"
            stubs.append(f"{head} {{ return {' * '.join(['NAN', *formals])}; }}")
        blocks = [
            f"enum {{ {sizes} }};",
            "\n".join(["typedef struct {", *(fields or ["    double none;"]), "} Params;"]),
            *dict.fromkeys(stubs),
            "\n".join(["const Params defaults = {", *(values or ["    0,"]), "};"]),
            self._array("start[VARIABLES]", self.data(p.start)),
            f"const double until = {self.syntax.number(p.until)};",
        ]
        if p.roots:
            about = "/* Time, the variables and the roots, at or near the branch to follow. */\n"
            blocks.append(about + self._array("anchor[]", [("t", "0.0", ""), *self.data(p.anchor.point)]))
            about = "the sign of the roots' determinant on that branch; 0 for either"
            blocks.append(f"const double side = {p.anchor.side};  /* {about} */")
        return blocks

    def _array(self, name: str, data: list[tuple[str, str, str]]) -> str:
        entries = [_entry(value, f"{note} {label}".strip()) for label, value, note in data]
        return "\n".join([f"const double {name} = {{", *entries, "};"])

    def _environments(self) -> str:
        paths = [self.program.path(*chain) for chain in self.program.chains]
        rows = [f"    {{{packed(map(str, path), ' ' * 5)}}}," for path in paths]
        return template("c", "environment", length=len(paths[0]), paths="\n".join(rows))

    def _function(self, function: Function) -> str:
        body = self.body(function)
        lines = [f"/* {function.summary}. */", _HEAD.format(function.name), "{"]
        lines += _declared("const double", [f"{name} = state[{i}]" for i, name in body.state])
        lines += _declared("const double", [f"{self.names[s]} = params->{self.names[s]}" for s in body.parameters])
        for source, entries in body.solved.items():
            lines.append(f"    double {source}_of[{len(function.solved[source])}];")
            lines.append(f"    {source}(t, state, params, {source}_of);")
            lines += _declared("const double", [f"{name} = {source}_of[{i}]" for i, name in entries])
        lines += [assignment(f"const double {name}", value, "    ", ";") for name, value in body.steps]
        lines.append("    (void)t, (void)state, (void)params;")
        rows, columns = (*function.shape, 1)[:2]
        if len(body.outputs) < rows * columns:
            lines.append(f"    memset(out, 0, {rows * columns} * sizeof *out);")
        for place, value in body.outputs:
            lines.append(assignment(f"out[{place[0] * columns + sum(place[1:])}]", value, "    ", ";"))
        return "\n".join([*lines, "}"])


def _declared(kind: str, items: list[str]) -> list[str]:
    """One declaration of all the items, or no line if there are none."""
    return [f"    {kind} {packed(items, ' ' * 8)};"] if items else []


def _entry(value: str, note: str) -> str:
    return f"    {value},  /* {_inert(note)} */" if note else f"    {value},"


def _inert(comment: str) -> str:
    """Break up anything that closes or opens a comment, makes a trigraph or joins the next line."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", re.sub(r"\\$", r"\\.", comment))
