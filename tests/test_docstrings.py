"""Every public function and class lists its parameters, and has an example that prints what it shows."""

import doctest
import inspect
import re

import pytest

import mdp_lp

PUBLIC = {name: getattr(mdp_lp, name) for name in mdp_lp.__all__}
DOCUMENTED = [name for name, item in PUBLIC.items() if not (inspect.isclass(item) and issubclass(item, Exception))]


def unlisted_parameters(item):
    """The public parameters for which no line of the docstring starts "name:" or "name, other:"."""
    entries = re.findall(r"^(\w+(?:, \w+)*): \S", inspect.getdoc(item) or "", re.MULTILINE)
    listed = {name for entry in entries for name in entry.split(", ")}
    return [name for name in inspect.signature(item).parameters if name not in listed and not name.startswith("_")]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_every_parameter_is_listed(name):
    assert unlisted_parameters(PUBLIC[name]) == []


def test_a_parameter_that_is_only_mentioned_is_caught():
    def function(first, second, third):
        """Does something with `third`.

        first, second: two numbers.
        """

    assert unlisted_parameters(function) == ["third"]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_there_is_an_example_and_it_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = PUBLIC[name]
    assert doctest.DocTestParser().get_examples(inspect.getdoc(item)), f"{name} has no example"
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(item, name, globs={name: item}):
        assert not runner.run(examples).failed
