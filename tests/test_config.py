"""Configs as people write them, and the errors that they get."""

import astropy.units as u
import numpy as np
import pytest
from support import command, linear, refusal

import fitcal


@pytest.fixture
def write(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "a.yaml"

    return written


@pytest.mark.parametrize(
    ("text", "value", "uncertainty", "unit"),
    [
        ("25 +/- 1 deg_C", 298.15, 1, "K"),
        ("25 ± 0.5 °C", 298.15, 0.5, "K"),
        ("{value: 77, u: 9, unit: degF}", 298.15, 5, "K"),
        ("5 K +- 20 mK", 5, 0.02, "K"),
        ("1 +/- 2 %", 1, 0.02, ""),
        ("−68 Jy +/- 5%", -68, 3.4, "Jy"),
        ("(60 +/- 5) %", 60, 5, "%"),
        ("60 % +/- 5 %", 60, 5, "%"),
        ("{value: 22 m, u: 1 cm, unit: mm}", 22000, 10, "mm"),
        ("{value: 10, u: 1 K}", 10, 1, "K"),
        ("{dist: uniform, min: 20 deg_C, max: 26 deg_C}", 296.15, 3**0.5, "K"),
        ("{readings: [20, 21, 22], unit: deg_C}", 294.15, 3**-0.5, "K"),
        ("[1 m, 300 cm]", 2, 1, "m"),
        ("1e-3", 0.001, 0, ""),
        ("1.5D+2 uW", 150, 0, "uW"),
        ("010", 10, 0, ""),
    ],
)
def test_ways_to_write_an_input(write, text, value, uncertainty, unit):
    entry = linear(write(f"inputs:\n  x: {text}\n"))["x"]
    assert (entry["value"], entry["u"], entry["unit"]) == (
        pytest.approx(value),
        pytest.approx(uncertainty),
        unit,
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, end):
    assert linear(write(end.join(["inputs:", "  t: 25 ± 1 °C", ""]), encoding))["t"]["value"] == 298.15


def test_yaml_1_2_order_and_aliases(write):
    found = linear(
        write(
            "derived:\n  b: 2 * a\n  a: on - off\ninputs:\n  on: &x {value: 3, u: 1}\n  off: {<<: *x, value: 1}\n"
        )
    )
    assert (found["b"]["value"], found["b"]["u"]) == pytest.approx((4, 8**0.5))


def test_all_the_errors_of_a_file_come_at_once(write):
    path = write(
        "titel: x\n"
        "inputs:\n"
        "  t_hot: 290 +/- 1 K\n"
        "  t_cold: {value: 10, sigma: 1}\n"
        "  d: 22 meeters\n"
        "  t_hot: 291 K\n"
        "derived:\n"
        "  a: t_hott + tcold\n"
        "  b: t_hot + 1 m\n"
        "  c: t_cold * d\n"
        "  p: q\n"
        "  q: p\n"
        "fits:\n"
        "  f: {model: tip, data: {file: none.csv}}\n"
    )
    with pytest.raises(fitcal.FitcalError) as caught:
        fitcal.run(path)
    expected = [
        (1, "'title'"),
        (4, "'u'"),
        (5, "not a unit"),
        (6, "twice"),
        (8, "'t_hot'"),
        (8, "'t_cold'"),
        (9, "K and m"),
        (11, "p -> q -> p"),
        (14, "no file"),
    ]
    assert [problem.line for problem in caught.value.problems] == [line for line, _ in expected]
    for problem, (line, words) in zip(caught.value.problems, expected, strict=True):
        assert str(problem).startswith(f"{path}:{line}: ")
        assert words in str(problem)
        assert problem.mend


FIT = "fits:\n  f:\n    model: constant\n    data: {values: {reading: [1, 2, 4]}}\n"
BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 9)
)


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("inputs:\n\tx: 1\n", 2, "spaces, not tabs"),
        ("inputs:\n  x: {value: 1\n  y: 2\n", 2, "not valid YAML"),
        ("inputs:\n  x: 10,95 K\n", 2, "decimals with a point"),
        ("inputs:\n  x: {value: 10,95, u: 1}\n", 2, "decimals with a point"),
        ("inputs:\n  x: {readings: [6,74, 6,76]}\n", 2, "decimal commas"),
        ("derived:\n  x: {formula: max(1, 2), unit: K}\n", 2, "quotes round a formula"),
        ("inputs:\n  x: 1 +/- -1\n", 2, "negative"),
        ("inputs:\n  x: 0 +/- 2 %\n", 2, "percentage of zero"),
        ("inputs:\n  x: 1 K +/- 2 m\n", 2, "cannot convert m to K"),
        ("inputs:\n  x: {value: 1, half_width: 1}\n", 2, "add dist: uniform"),
        ("inputs:\n  x: {value: 1, dist: unifrom}\n", 2, "Did you mean 'uniform'?"),
        ("inputs:\n  x: {value: 1, dist: t, scale: 1}\n", 2, "needs dof"),
        ("inputs:\n  x: {value: 1, dist: cauchy, scale: 1}\n", 2, "only be a prior"),
        ("inputs:\n  x: {readings: [1]}\n", 2, "at least 2"),
        ("inputs:\n  x: .inf\n", 2, "finite"),
        ("inputs:\n  x:\n", 2, "no value"),
        ("inputs:\n  t-hot: 1\n", 2, "cannot be a name"),
        ("inputs:\n  x: 1\nderived:\n  x: 2\n", 4, "under inputs too"),
        ("inputs:\n  x: 1 +/- 1\ncorrelations:\n  - [x, xx, 0.5]\n", 4, "Did you mean 'x'?"),
        ("inputs:\n  x: 1 +/- 1\n  y: 1 +/- 1\ncorrelations:\n  - [x, y, 1.5]\n", 5, "from -1 to 1"),
        (
            "inputs: {a: 0 +/- 1, b: 0 +/- 1, c: 0 +/- 1}\ncorrelations: [[a, b, 0.9], [b, c, 0.9]]\n",
            2,
            "cannot all hold",
        ),
        (FIT + "    noise: {corelated: true}\n", 5, "Did you mean 'correlated'?"),
        (FIT + "derived:\n  y: f.valeu\n", 6, "Did you mean 'f.value'?"),
        (FIT + "    response: reading * y\nderived:\n  y: f.value\n", 2, "f -> y -> f"),
        (FIT.replace("constant", "konstant"), 3, "Did you mean 'constant'?"),
        ("draws: 1000000000\ninputs: {x: 1}\n", 1, "less than or equal to 10000000"),
        ("inputs:\n  x: !!python/object/apply:os.system [true]\n", 2, "not allowed"),
        ("inputs: " + "[" * 5000, 1, "nested deeper"),
        (BOMB, 6, "expands to more than"),
        ("- 1\n", 1, "not a config"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_configs_get_file_line_and_mend(write, text, line, expected):
    path = write(text)
    ran = command("run", path)
    assert (ran.status, ran.out) == (2, "")
    assert f"{path}:{line}: " in ran.err
    assert expected in ran.err
    assert [file.name for file in path.parent.iterdir()] == ["a.yaml"]


def test_an_oversized_config_is_refused(write):
    assert "larger than the limit" in refusal(write("#" * 1_000_001))


def test_a_mapping_may_hold_quantities_and_is_left_as_it_was():
    config = {
        "inputs": {"d": 22 * u.m, "y": {"readings": np.array([1.0, 3]) * u.K}, "k": np.float32(2)},
        "derived": {"z": "k * d * y"},
    }
    assert linear(config, overrides={"k": 3})["z"]["value"] == pytest.approx(132)
    assert config["inputs"]["k"] == 2
    assert "Did you mean 'd'?" in refusal(config, overrides={"inputs.dd": 1})


def test_draws_of_an_input_depend_only_on_the_seed_and_its_name():
    alone = fitcal.run({"inputs": {"a": "1 +/- 1"}}).draws["a"]
    among = fitcal.run({"inputs": {"b": "1 +/- 1", "a": "1 +/- 1"}}).draws
    assert np.array_equal(among["a"], alone)
    assert abs(np.corrcoef(among["a"], among["b"])[0, 1]) < 0.06
    assert not np.array_equal(fitcal.run({"inputs": {"a": "1 +/- 1"}}, seed=2).draws["a"], alone)
