import pytest

from mdp_lp import BadInput, Problem, load_scenario

SCENARIO = 'version = 1\nm = 3\nf0 = 0.6\ngap = 0.04\nmax_distill = 1\ndistance = "25km"  # café\n'
EXPECTED = Problem(m=3, f0=0.6, ft=0.64, max_distill=1, distance_km=25)


@pytest.mark.parametrize(
    "options",
    [{"m": 0}, {"m": 2.5}, {"m": True}, {"m": "4"}, {"p": 0}, {"p": 1.1}, {"p": float("inf")}, {"p": None}, {"f0": 0.5},
     {"ft": 1.01}, {"t_gen": 0}, {"clock": "wall"}, {"coherence_time": 0}, {"budget_distill": -1}],
)  # fmt: skip
def test_a_problem_is_validated(options):
    with pytest.raises(BadInput, match=f"`{next(iter(options))}`"):
        Problem(**options)


def test_a_gap_does_not_drift():
    assert 0.1 + 0.7 != 0.8
    assert Problem.from_options(f0=0.7, gap=0.1).ft == 0.8


def test_units():
    problem = Problem.from_options(distance="25 km", coherence_time="85ms", t_distill="250µs", t_gen=1, efficiency=0.5)
    assert (problem.coherence_time, problem.t_distill, problem.t_gen) == (680, 2, 1)
    assert problem.p == pytest.approx(0.5 * 10**-0.5)
    assert Problem.from_options(distance="500m", fibre_loss=20).p == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"coherence_time": "85ms"}, "Give `distance`"),
        ({"distance": "25"}, "no unit"),
        ({"distance": "25ms"}, "any unit from m, km"),
        ({"efficiency": 0.5}, "give `distance`"),
        ({"efficiency": 0.5, "p": 0.1, "distance": "1km"}, "only one"),
        ({"fibre_loss": 5, "distance": "1000km"}, "too small"),
        ({"gap": 0.5}, "gives the target 1.148"),
        ({"mm": 3}, "Did you mean 'm'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(BadInput, match=words):
        Problem.from_options(**options)


@pytest.mark.parametrize(
    "data",
    [
        SCENARIO.encode(),
        SCENARIO.encode("utf-8-sig"),
        SCENARIO.encode("utf-16"),
        SCENARIO.encode("utf-16-be"),
        SCENARIO.replace("\n", "\r\n").encode(),
        SCENARIO.upper().encode(),
        SCENARIO.replace("0.6", '" 0.6"').replace("max_distill", "max-distill").encode(),
        SCENARIO.replace("version = 1\n", "").replace("max_distill = 1", "single_ed = true").encode(),
    ],
)
def test_a_scenario_reads_as_people_save_it(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    assert load_scenario(tmp_path / "s.toml") == EXPECTED


def test_overrides_beat_either_way_of_setting_a_thing(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO, encoding="utf-8")
    assert load_scenario(tmp_path / "s.toml", ft=0.63).ft == 0.63
    assert load_scenario(tmp_path / "s.toml", f0=0.7).ft == 0.74


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"max_distil = 1", "Did you mean 'max_distill'"),
        (b'constraints = "x.py"', "never runs code"),
        (b"p = 0,5", "line 1"),
        (b"m = 3\nM = 4", "set twice"),
        (b"version = 2\nm = 3", "format version 2"),
        (b"[link]\nm = 3", "no sections"),
        (b"p = \"__import__('os')\"", "give a finite number"),
        (b"", "sets no option"),
    ],
)
def test_a_bad_scenario_names_its_cause(tmp_path, data, words):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(BadInput, match=words):
        load_scenario(tmp_path / "s.toml")
