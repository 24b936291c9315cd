"""Runs the examples in the README and the docs. A page's blocks share one folder and one Python session.

A `console` block must exit 0, or as its remark says (`exit3`). With the remark `estimate`, numbers may differ by 3%.
"""

import doctest
import re
import shutil
from pathlib import Path

import pytest

from mdp_lp.cli.shared import FLAGS
from mdp_lp.problem.options import help_text
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


STUDIES = ("sensitivity", "require", "tune")


def same_line(shown, printed, tolerance):
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    shown, printed = ([float(number.replace(",", "")) for number in NUMBER.findall(line)] for line in (shown, printed))
    return printed == pytest.approx(shown, rel=tolerance, abs=1e-8)


def missing_line(shown, printed, tolerance):
    """The first line shown that was not printed in its place, if any."""
    printed, skipping = iter(printed.splitlines()), False
    for line in shown.splitlines():
        if line != "..." and not any(
            same_line(line, other, tolerance) for other in (printed if skipping else [next(printed, "?")])
        ):
            return line
        skipping = line == "..."
    return None if skipping else next(printed, None)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(console|pycon)", page.read_text())], ids=lambda page: page.name
)
def test_the_examples_print_what_they_show(cli, page):
    shutil.copytree(ROOT / "models", "models")
    session = ""
    for language, remark, body in BLOCK.findall(page.read_text()):
        if language == "console":
            for command, shown in re.findall(r"^\$ python cli\.py (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                ran = cli(command)
                assert ran.status == (int(remark[4:]) if remark.startswith("exit") else 0), ran.err
                printed = ran.err.splitlines()[-1] if ran.status else ran.out
                assert missing_line(shown, printed, 0.03 if remark == "estimate" else 1e-7) is None, printed
        elif language == "pycon":
            session += body + "\n"
        elif remark:
            Path(remark).write_text(body)
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples).failed


def test_a_wrong_example_is_caught():
    assert missing_line("a 1.0\n...\nc 3\n", "a 1\nb 2\nc 3\n", 1e-7) is None
    assert missing_line("a 1.1\n...\n", "a 1\nb 2\n", 1e-7) == "a 1.1"
    assert missing_line("a 1\n", "a 1\nb 2\n", 1e-7) == "b 2"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor and path.exists() else []
        if not path.exists() or (anchor and anchor not in [title.lower().replace(" ", "-") for title in headings]):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def options_table():
    """Every shared option, from its declaration."""
    lines = []
    for group in dict.fromkeys(spec.group for spec in FLAGS.values()):
        lines += [f"### {group}", "", "| option | default | meaning |", "|---|---|---|"]
        for name, spec in FLAGS.items():
            flags = ", ".join(f"`{flag}`" for flag in (f"--{name.replace('_', '-')}", *spec.aliases))
            default = "" if spec.default is None or spec.default is False else spec.default
            default = f"{default:g}" if isinstance(default, float) else default
            lines += [f"| {flags} | {default} | {help_text(spec)} |"] * (spec.group == group)
        lines.append("")
    return "\n".join(lines)


def test_the_table_of_options_is_what_is_declared():
    assert (ROOT / "docs" / "commands.md").read_text().endswith(options_table()), options_table()


def test_every_flag_is_documented(cli):
    manual = "".join(page.read_text() for page in PAGES)
    commands = ("lp", "vi", "compare", "export", "frontier", "simulate", "sweep", "plot", "figures", *STUDIES)
    flags = {
        flag
        for command in commands
        for flag in re.findall(r"^\W+(--[a-z0-9-]+) ", cli(f"{command} --help").out, re.MULTILINE)
    }
    assert len(flags) > 40
    assert [flag for flag in flags if flag not in manual] == []


def test_the_docs_name_no_flag_that_the_command_line_lacks(cli):
    commands = ("", "lp", "vi", "compare", "export", "frontier", "simulate", "sweep", "plot", "figures", *STUDIES)
    flag = r"(?<![\w-])--[a-zA-Z][\w-]*"
    offered = {name for command in commands for name in re.findall(flag, cli(f"{command} --help").out)}
    other_programs = re.compile(r"^(#SBATCH|srun|dask|glpsol) .*", re.MULTILINE)
    named = {(page.name, name) for page in PAGES for name in re.findall(flag, other_programs.sub("", page.read_text()))}
    assert len(named) > 40
    assert {(page, name) for page, name in named if name not in offered} == set()


def test_the_papers_page_quotes_the_table_of_claims():
    rows = [line.split(",") for line in (ROOT / "data" / "claims.csv").read_text().splitlines()]
    ours = "".join(
        re.findall(
            r"^\| [^|`]* \|( [^|]* \| [^|]* )\| [^|]* \|$", (ROOT / "docs" / "paper.md").read_text(), re.MULTILINE
        )
    )
    quoted = set(re.findall(r"\d+\.\d+(?=%)", ours))
    assert len(quoted) > 10
    assert quoted <= {cell for row in rows for cell in row}
