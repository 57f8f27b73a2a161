"""Whatever our own parsers are given, they answer or raise our own error, and nothing else."""

import os
import random
from contextlib import suppress

import pytest
from support import CONFIGS
from test_observatory_files import ANTAB, LOG, RXG

import fitcal
from fitcal.config.document import parse_value
from fitcal.config.stated import parse_stated
from fitcal.data.reader import read_content
from fitcal.data.table import ReadOptions
from fitcal.report.inspection import describe_file

ROUNDS = int(os.environ.get("FITCAL_FUZZ_ROUNDS", "600"))
PIECES = [
    *"\n\n\n ,,;\t/!#*$'\"=:.-+()[]{}^%&|<>`°±−\x00\r0019eEdD²٣",
    *[
        "1e999",
        "nan",
        "-0",
        "99:99",
        "9" * 40,
        "2024-13-45",
        "01/02/2024",
        "K",
        "deg_C",
        "dBm",
        "+/-",
        "**",
        "mean(",
        "TSYS",
        "GAIN",
        "0 ",
    ],
]
TABLE = "Title\n# note\ntime;El (°);Tsys [K];state\n;deg;K;\n" + "".join(
    f"2024-03-0{i} 12:00;{i}0,5;5{i},25;on\n" for i in range(1, 7)
)
BLANKS = "# t el [deg] y\n" + "".join(f"12:0{i}:00 {i}0.5 1.{i}D+01\n" for i in range(1, 7))
FORMULA = "where(x > 2 K and not 1 == 2, sqrt(x^2 + (3 mK)**2), max(x, 1 K, -x))"
FORMULA += " * from_db(0.1 dB) / sin(30 deg) + planck(x, frequency=2 GHz)"
CONFIG = """inputs:
  a: 25 +/- 1 deg_C
  b: {dist: uniform, value: 0.98, half_width: 0.02, min: 0.97}
  c: {readings: [6.74, 6.76, 6.75], unit: K}
  s: {source: Cas A, scale: baars1977, frequency: 4.8 GHz, date: 2020-01-01, u: 3 %}
correlations: [[a, b, 0.5]]
fits:
  f:
    formula: p + q * x * b
    response: y
    data: {values: {x: [1, 2, 3, 4, 5, 6, 7], y: [2, 4, 7, 8, 10, 13, 14]}, where: x > 0, columns: {y: {unit: K}}}
    parameters: {p: 1, q: {value: 2, min: 0, max: 9, prior: 2 +/- 1}}
    noise: {sigma: 0.5 K, bin: 1}
  t: {model: tip, data: {values: {el: [80, 50, 30, 20], tsys: [50, 52, 58, 66]}}, given: {t_atm: a}, options: {form: thin}}
derived:
  d: {formula: a + c + f.p, unit: mK}
"""


def mutations(text):
    rng = random.Random(text[:40])
    for _ in range(ROUNDS):
        mutated = text
        for _ in range(rng.choice([1, 1, 2, 3, 8])):
            at, span = rng.randrange(len(mutated) + 1), rng.choice([0, 0, 1, 1, 2, 6, 30])
            start = rng.randrange(len(text))
            piece = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), text[start : start + 12]])
            mutated = mutated[:at] + piece + mutated[at + span :]
        yield mutated[: rng.randrange(len(mutated) + 1)] if rng.random() < 0.1 else mutated


def survivors(text, parse):
    count = 0
    for mutated in mutations(text):
        try:
            with suppress(fitcal.FitcalError):
                parse(mutated)
                count += 1
        except Exception as failure:
            failure.add_note(repr(mutated))
            raise
    return count


FILES = {
    "table": TABLE,
    "blanks": BLANKS,
    "log": LOG,
    "run": (CONFIGS / "onoff/station.log").read_text(),
    "antab": ANTAB,
    "rxg": RXG,
}


@pytest.mark.parametrize("kind", FILES)
def test_data_files(kind):
    assert (
        survivors(
            FILES[kind],
            lambda text: describe_file(read_content(text.encode(), "t", ReadOptions(year=2021)), 80),
        )
        > ROUNDS / 20
    )


@pytest.mark.parametrize("text", ["(25.5 +/- 1e-1) deg_C", "68 Jy ± 5 %", "1.5D+2 K m^2/Jy +- 3"])
def test_quantities(text):
    assert survivors(text, parse_stated) > ROUNDS / 50


def test_formulas():
    assert (
        survivors(
            FORMULA,
            lambda text: fitcal.run({"inputs": {"x": "3 +/- 1 K"}, "derived": {"y": text}}, draws=100),
        )
        > ROUNDS / 100
    )


def test_configs():
    def run(text):
        if isinstance(config := parse_value(text), dict):
            repr(fitcal.run(config, method="linear"))

    assert survivors(CONFIG, run) > ROUNDS / 100
