"""Every example in the README and the manual runs, and prints what it shows."""

import doctest
import re
import shlex
import shutil
import warnings
from pathlib import Path

import pytest
from support import RECIPES, ROOT

import symred as sr
from symred.cli.main import main, parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(python|console|sr|latex)(?: (\S+))?\n(.*?)^```$", re.S | re.M)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def read(page):
    return page.read_text(encoding="utf-8")


def run_python(code, namespace, page):
    if not code.startswith(">>>"):
        exec(compile(code, page.name, "exec"), namespace)
        return
    test, report = doctest.DocTestParser().get_doctest(code, namespace, page.name, page.name, 0), []
    failed = doctest.DocTestRunner(optionflags=FLAGS).run(test, out=report.append, clear_globs=False).failed
    namespace.update(test.globs)
    assert not failed, "".join(report)


def run_console(session, capsys):
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.M):
        words = shlex.split(command.rpartition("&& .venv/bin/")[2])
        target = words[-1] if words[-2] == ">" else None
        assert words[0] == "symred"
        capsys.readouterr()
        status = main(words[1 : -2 if target else None])
        out, err = capsys.readouterr()
        if target:
            Path(target).write_text(out, encoding="utf-8")
        shown = err + ("" if target else out)
        assert (status != 0) == ("error:" in expected), shown
        assert not expected or doctest.OutputChecker().check_output(expected, shown, FLAGS), shown


@pytest.mark.parametrize("page", [page for page in PAGES if FENCE.search(read(page))], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(RECIPES, tmp_path / "recipes")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, name, body in FENCE.findall(read(page)):
        if language in ("sr", "latex"):
            sr.parse(body)
            Path(name or "unnamed.sr").write_text(body, encoding="utf-8")
        elif language == "console":
            run_console(body, capsys)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sr.SymredWarning)
                run_python(body, namespace, page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", read(page), flags=re.S)
    assert [t for t in re.findall(r"\]\((?!http)([^)#]+)", prose) if not (page.parent / t).exists()] == []


def test_the_reference_has_every_public_name_and_flag():
    reference = read(ROOT / "docs" / "reference.md")
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for action in command._actions for flag in action.option_strings[-1:]}
    assert [name for name in [*sr.__all__, *flags] if not re.search(rf"(?<!\w){name}\b", reference)] == []


def test_the_readme_lists_every_page_and_ci_runs_its_test_command():
    readme = read(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert re.search(r"^python3 .*pytest.*$", readme, re.M)[0] in read(ROOT / ".ci" / "run")


def test_the_readme_gives_the_same_commands_for_windows():
    readme = read(ROOT / "README.md")
    posix = re.findall(r"^(?:\$ )?python3 (.*)$", readme, re.M)
    expected = [f"py {line}\n".replace(" && .venv/bin/", "\n.venv\\Scripts\\") for line in posix]
    assert len(expected) == 2
    assert re.findall(r"^```bat\n(.*?)^```$", readme, re.S | re.M) == expected
