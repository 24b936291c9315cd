"""The seams hold: few places ask which network or which objective it is, and no two classes share a name."""

import collections
import re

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
    asks = r"(?<!def )is_chain\(|isinstance\(.*, (Link|Chain)[A-Z]|nodes [=!<>]=? [23]\b|name [=!]= .(link|chain)"
    found = places(asks, ("link/", "chain/", "network"))
    assert 0 < len(found) <= 15, found


def test_few_places_compare_the_name_of_the_objective():
    found = places(r"objective\"?\]?(\.name)? (==|!=|in|not in) |objective\"\]\.isin", ("physics/objectives.py",))
    assert 0 < len(found) <= 15, found


def test_no_two_classes_share_a_name():
    names = collections.Counter(name for text in SOURCES.values() for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_few_places_ask_which_rounding_it_is():
    found = places(r"rounding\"?\]? (==|!=|is|in|not in) (?!None|not None)", ("physics/rounding.py", "api/tables/"))
    assert len(found) <= 5, found
