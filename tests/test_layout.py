import re

import pytest

from tests.conftest import ROOT

LAYERS = ["physics", "mdp", "policies", "lp", "studies", "cli"]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    source = "".join(path.read_text() for path in (ROOT / "mdp_lp" / layer).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (?:mdp_lp\.)?(\w+)", source, re.MULTILINE))
    banned = {*LAYERS[LAYERS.index(layer) + 1 :], "physics" if layer == "lp" else "pyomo"}
    assert not imported & banned


def test_the_oracles_share_no_code_with_the_package():
    source = "".join(path.read_text() for path in (ROOT / "tests" / "oracles").glob("*.py"))
    assert not re.search(r"(from|import) mdp_lp\b(?!\.\"\"\")", source)
