"""The seams hold: few places ask which network or which objective it is, and no two classes share a name."""

import ast
import collections
import re
import tomllib

import mdp_lp
from tests.conftest import ROOT

SOURCES = {path.relative_to(ROOT / "mdp_lp"): path.read_text() for path in (ROOT / "mdp_lp").rglob("*.py")}


def places(pattern, outside):
    return [
        f"{path}: {line.strip()}"
        for path, text in SOURCES.items()
        for line in text.splitlines()
        if not path.as_posix().startswith(outside) and re.search(pattern, line)
    ]


def test_few_places_ask_whether_it_is_a_link_or_a_chain():
    asks = (
        r"(?<!def )(is_chain|has_protocols)\(|has_swaps|isinstance\(.*, (Link|Chain)(Mdp)?\)|name [=!]= .(link|chain)"
        r"|\bnodes ([=!]= 2|> 2|<= 2|>= 3|< 3)\b|segments ([=!]= 1|> 1)\b"
    )
    found = places(asks, ("link/", "chain/", "network"))
    assert 0 < len(found) <= 17, "\n".join(found)


def test_few_places_compare_the_name_of_the_objective():
    found = places(r"objective\"?\]?(\.name)? (==|!=|in|not in) |objective\"\]\.isin", ("physics/objectives.py",))
    assert 0 < len(found) <= 15, found


def test_no_two_classes_share_a_name():
    names = collections.Counter(name for text in SOURCES.values() for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_few_places_ask_which_rounding_it_is():
    found = places(r"rounding\"?\]? (==|!=|is|in|not in) (?!None|not None)", ("physics/rounding.py", "api/tables/"))
    assert len(found) <= 5, found


def test_every_class_first_says_what_it_is():
    classes = (node for text in SOURCES.values() for node in ast.walk(ast.parse(text)) if type(node) is ast.ClassDef)
    noun = r"(?!The same)(A|An|The|One|Two|Some|All|Everything|What|How|Why|Which) "
    assert [node.name for node in classes if not re.match(noun, ast.get_docstring(node) or "")] == []


def test_import_linter_ignores_one_import():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    ignored = {each for contract in contracts for each in contract.get("ignored_imports", ())}
    assert len(ignored) == 1 and "*" not in ignored.pop()


def test_the_citation_names_this_version():
    assert f"\nversion: {mdp_lp.__version__}\n" in (ROOT / "CITATION.cff").read_text()
