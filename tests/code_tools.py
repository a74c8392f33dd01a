"""Runs generated files with the real tools.

`evaluate` appends a small driver that calls each function at each point, and `example` runs a file as it is.
"""

import re
import subprocess
import sys

import numpy as np
import support

import symred as sr

LANGUAGES = ["python", "c", "r", "matlab"]
FILES = {"python": "model.py", "c": "model.c", "r": "model.R", "matlab": "model.m", "xpp": "model.ode"}


def run(folder, *command, check=True):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=240, stdin=subprocess.DEVNULL
    )
    if check:
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done


def execute(target, folder, name, check=True):
    if target == "python":
        return run(folder, sys.executable, "-I", "-W", "error", name, check=check)
    if target == "r":
        return run(folder, support.need("Rscript"), "--vanilla", name, check=check)
    if target == "matlab":
        return run(folder, support.need("octave-cli", "octave"), "--norc", "--quiet", "--no-history", name, check=check)
    flags = "-std=c99 -pedantic -Wall -Wextra -Wshadow -Werror".split()
    run(folder, support.need("gcc"), *flags, name, "-o", "program", "-lm")
    return run(folder, folder / "program", check=check)


def module(system):
    names = {"__name__": "generated"}
    exec(sr.code(system, "python"), names)
    return names


def example(system, target, folder):
    """The table that the file prints: time, the variables and, for XPPAUT, the other states."""
    sr.code(system, path=folder / FILES[target])
    return table(target, folder)


def table(target, folder):
    """Run the file that is in the folder, and read what it prints."""
    if target == "xpp":
        return xpp_table(folder)
    done = execute(target, folder, FILES[target])
    assert "arning" not in done.stderr, done.stderr
    return np.loadtxt(done.stdout.splitlines(), skiprows=1, ndmin=2)


def xpp_table(folder):
    (folder / "output.dat").unlink(missing_ok=True)
    done = run(folder, support.need("xppaut"), FILES["xpp"], "-silent")
    assert (folder / "output.dat").exists(), done.stdout[-1000:]
    return np.loadtxt(folder / "output.dat", ndmin=2)


def evaluate(system, target, folder, calls, setup="", before=""):
    """`calls` holds (function, t, state, size of the result). `setup` is code that changes the parameters `p`,
    and `before` opens the driver.
    """
    sr.code(system, path=folder / FILES[target])
    head, line, tail = _DRIVERS[target]
    body = [
        line.format(name=name, t=repr(float(t)), state=", ".join(map(repr, map(float, state))), size=size)
        for name, t, state, size in calls
    ]
    driver = "driver" + FILES[target].removeprefix("model")
    (folder / driver).write_text("\n".join([before, head, setup, *body, tail, ""]))
    rows = execute(target, folder, driver).stdout.splitlines()
    assert len(rows) == len(calls), rows
    return [np.array(re.sub(r"\bNA\b", "nan", row).split(), dtype=float) for row in rows]


_DRIVERS = {
    "python": (
        "import runpy\nimport numpy as np\nm, p = runpy.run_path('model.py'), {}",
        "print(*m['{name}']({t}, [{state}], p).ravel().tolist())",
        "",
    ),
    "c": (
        '#define SYMRED_NO_MAIN\n#include "model.c"\nstatic double result[50000];\n'
        "int main(void) {\nParams p = defaults;",
        "{name}({t}, (double[]){{{state}}}, &p, result);\n"
        'for (int i = 0; i < {size}; i++) {{ printf("%.17g ", result[i]); }} puts("");',
        "}",
    ),
    "r": (
        "source('model.R'); p <- list()",
        "cat(sprintf('%.17g', t(unlist({name}({t}, c({state}), p)))), '\\n')",
        "",
    ),
    "matlab": (
        "m = model(); p = struct();",
        "fprintf('%.17g ', m.{name}({t}, [{state}], p).'); fprintf('\\n');",
        "",
    ),
}


def agrees(system, target, folder, setup="", numeric=None, before=""):
    """Every function of the file gives what `lambdify` gives, at points around the start."""
    numeric = numeric or sr.lambdify(system)
    shifts, calls, expected = np.linspace(0.01, 0.03, len(numeric.variables)), [], []
    for k in (1, 2, 3):
        t, y = k * (numeric.step if numeric.discrete else 0.37), numeric.start + k * shifts
        names = ["rhs", "jacobian", "lift", "project"]
        if numeric.description.after:
            names.append("advance")
        for name in names:
            state = numeric.lift(t, y) if name == "project" else y
            expected.append(getattr(numeric, name)(t, state).ravel())
            calls.append((name, t, state, len(expected[-1])))
    for call, found, wanted in zip(
        calls, evaluate(system, target, folder, calls, setup, before), expected, strict=True
    ):
        assert np.isfinite(wanted).all(), call
        np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-13 * max(abs(wanted).max(), 1), err_msg=str(call))


def follows(system, target, folder, rtol=2e-5):
    """The file's example gives the solution that `simulate` gives."""
    table, numeric = example(system, target, folder), sr.lambdify(system)
    times = table[:, 0]
    if numeric.discrete:
        times = np.arange(len(table)) * numeric.step
        np.testing.assert_allclose(table[:, 0], np.arange(len(table)) if target == "xpp" else times, rtol=1e-9)
    np.testing.assert_allclose(times[-1], numeric.model.until, rtol=1e-6)
    solution = sr.simulate(system, times=times)
    expected = [solution[y] for y in numeric.variables]
    if target == "xpp":
        numeric.restart()
        lifted = np.array([numeric.lift(t, y) for t, y in zip(times, np.transpose(expected), strict=True)]).T
        expected += [row for x, row in zip(numeric.states, lifted, strict=True) if x not in numeric.variables]
        expected += [solution[x] for x in numeric.description.roots if x not in numeric.states]
    for found, wanted in zip(table.T[1:], expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=rtol * abs(wanted).max() + 1e-20)
