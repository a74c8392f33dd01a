"""Print the tables of docs/benchmarks.md, or those named: derivations, maps, start, recipes, exports, numerics, small.

A folder among the arguments has SBML files, whose simulation is timed beside libroadrunner.
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cases

MEASURE = Path(__file__).with_name("measure.py")
NUMERICS = MEASURE.with_name("numerics.py")


def measure(*arguments, script=MEASURE):
    """None if a rival runs out of time."""
    done = subprocess.run([sys.executable, script, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{arguments} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def median(*arguments):
    return sorted((measure(*arguments) for _ in range(3)), key=lambda found: found["seconds"])[1]


def process(*arguments):
    begin = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - begin


def table(*headings):
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")


def row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def rival(family, size, how, ours, given_up):
    """Its seconds, and whether that is only the time at which it was stopped."""
    if how in given_up:
        return given_up[how], True
    cap = 30 if how == "AutoReduce" else max(10, math.ceil(35 * ours["seconds"]))
    if (found := measure("derivation", family, size, how, cap)) is None:
        given_up[how] = cap
        return cap, True
    if not math.isclose(found["value"], ours["value"], rel_tol=1e-12):
        sys.exit(f"{family} {size}: {how} gives {found['value']}, and symred {ours['value']}")
    return found["seconds"], False


def derivations():
    table("Work", "symred", "MB", "Best plain SymPy", "Ratio", "AutoReduce")
    for family, sizes in cases.FAMILIES.items():
        given_up = {}
        for size, case in sizes.items():
            ours = median("derivation", family, size, "symred")
            # A rival is stopped only once it has had 30 times as long as symred.
            given_up = {how: cap for how, cap in given_up.items() if cap >= 30 * ours["seconds"] or how == "AutoReduce"}
            ways = ["factor", "field"] + ["DomainMatrix"] * (not case.order)
            (best, stopped), how = min((rival(family, size, how, ours, given_up), how) for how in ways)
            over, other = "> " * stopped, ""
            if not case.order and case.closed:
                seconds, unfinished = rival(family, size, "AutoReduce", ours, given_up)
                other = f"{'> ' * unfinished}{seconds:.3g}"
            plain = f"{over}{best:.3g}" + f" ({how})" * (not stopped)
            ratio = best / ours["seconds"]
            cells = f"{ours['seconds']:.3g}", f"{ours['megabytes']:.0f}"
            row(f"{family} {size}", *cells, plain, f"{over}{ratio:.{0 if ratio >= 10 else 1}f}", other)


def maps():
    table("Work", "symred")
    for patches in cases.MAPS:
        row(f"host_parasitoid, patches: {patches}", f"{median('map', patches)['seconds']:.3g}")


def start():
    table("Process", "Seconds")
    commands = {
        "symred --help": ["-m", "symred", "--help"],
        "import sympy": ["-c", "import sympy"],
        "import symred": ["-c", "import symred"],
        "from symred import load, reduce": ["-c", "from symred import load, reduce"],
        "symred reduce phage.sr --order 1": ["-m", "symred", "reduce", cases.RECIPES / "phage.sr", "--order", 1],
    }
    for label, arguments in commands.items():
        row(f"`{label}`", f"{statistics.median(process(*arguments) for _ in range(7)):.2f}")


def recipes():
    table("Recipe", "Load and reduce (s)", "Full run (ms)", "Steps", "Reduced run (ms)", "Steps", "Ratio")
    for path in sorted(cases.RECIPES.glob("*.sr")):
        found = measure("recipe", path.stem)
        runs = [
            cell
            for seconds, steps in (found["full"], found["reduced"])
            for cell in (f"{1000 * seconds:.1f}", str(steps))
        ]
        row(path.stem, f"{found['seconds']:.2f}", *runs, f"{found['full'][0] / found['reduced'][0]:.1f}")


def exports():
    table("Recipe", "Slowest code or LaTeX", "`sr.report`", "`symred export`, LaTeX", "`symred report`")
    for path in sorted(cases.RECIPES.glob("*.sr")):
        found = measure("exports", path.stem)
        report = found["calls"].pop("report")
        with tempfile.TemporaryDirectory() as folder:
            whole = [
                process("-m", "symred", command, path, "--order", found["order"], "-o", Path(folder, name))
                for command, name in (("export", "out.tex"), ("report", "out.html"))
            ]
        row(path.stem, *(f"{seconds:.2f}" for seconds in (max(found["calls"].values()), report, *whole)))


def numerics():
    table("Work", "Seconds", "MB")
    for label, outcome in (("200 by 200", "stability"), ("40 by 40", "final"), ("40 by 40", "persistence")):
        row(f'age_structured, {label}, "{outcome}"', f"{measure('sweep', outcome, script=NUMERICS)['seconds']:.2g}", "")
    found = measure("chain", 1000, script=NUMERICS)
    row("1,000 patches: load, reduce and compare", f"{found['seconds']:.2g}", f"{found['megabytes']:.0f}")
    for network in ("chain", "grid"):
        found = measure("general", network, script=NUMERICS)
        work = f"{network} of 10,000 patches on arrays: reduce, compare and export"
        row(work, f"{found['seconds']:.2g}", f"{found['megabytes']:.0f}")


def small():
    table("Model", "Candidates", "Sets", "Processor seconds", "Finished")
    for name in cases.TWELVE_PARAMETERS:
        row(name, *map(str, measure("small", name, script=NUMERICS)))


def general(folder):
    table("Model", "Seconds")
    for path in sorted(Path(folder).glob("*.sr")):
        row(path.stem, f"{measure('derivation', path, script=NUMERICS)['seconds']:.2f}")


def simulations(folder):
    table("Model", "States", "`simulate` (ms)", "libroadrunner (ms)", "Ratio", "CVODE from Python (ms)")
    for path in sorted(Path(folder).glob("*.xml")):
        found = measure("biomodel", path, script=NUMERICS)
        ours, theirs, cvode = (f"{1000 * found[who]:.1f}" for who in ("symred", "libroadrunner", "CVODE"))
        row(path.stem, str(found["states"]), ours, theirs, f"{found['symred'] / found['libroadrunner']:.1f}", cvode)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (derivations, maps, start, recipes, exports, numerics, small)}
    for name in sys.argv[1:] or parts:
        parts[name]() if name in parts else (simulations if any(Path(name).glob("*.xml")) else general)(name)
