import re
from pathlib import Path


def test_no_oracle_imports_the_package():
    oracles = list(Path(__file__).parent.glob("*.py"))
    assert len(oracles) > 5
    assert [
        path.name for path in oracles if re.search(r"^\s*(from|import) mdp_lp", path.read_text(), re.MULTILINE)
    ] == []
