"""A known table, saved in a random ordinary way, gives its own numbers or a message that names the cause."""

import random
import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from support import slab

import fitcal
from fitcal.data import lookup
from fitcal.data.reader import read_content
from fitcal.data.table import ReadOptions

ELEVATION = np.array([85, 70.5, 61, 55.25, 47, 40, 35.5, 30, 26, 22.5, 18, 15])
T_SYS = np.round(slab(ELEVATION, 40, 0.1) + np.random.default_rng(1).normal(0, 0.1, 12), 3)

# Each heading with the factor from degrees or kelvins, and a unit for a row of units or for each cell.
ELEVATIONS = [("El (deg)", 1), ("el [°]", 1), ("El/deg", 1), ("EL (degrees)", 1), ("El [arcmin]", 60)]
TEMPERATURES = [("Tsys (K)", 1), ("T_sys/K", 1), ("tsys [mK]", 1000), ("TSYS (kelvin)", 1)]
SUFFIXED = [("el_deg", 1), ("El_arcmin", 60)], [("Tsys_K", 1), ("Tsys_mK", 1000)]
PREAMBLES = [
    [["Skydip of 3 March 2024"], []],
    [["Tsys vs elevation"]],
    [["# Site: roof"], ["# Gain = 40"]],
    [["Model", "N9020A"], ["RBW", "1000"], ["Points", "12"], ["DATA"]],
    [["Freq (GHz)", "Tcal (K)"], ["22", "4"], []],
    [["Receiver", "Kband"]],
    [["# light cloud"]],
]
CLOSINGS = [
    [[], ["Notes: clear sky", "light wind"]],
    [[], ["Observer", "JS"]],
    [["# end"]],
    [[], ["Tcal", "4"]],
]


@dataclass
class Dress:
    """The text of a table. `kept` has its sound rows, and `causes` the words of any message that it may get."""

    lines: list[str]
    content: bytes
    kept: np.ndarray
    causes: list[str] = field(default_factory=list)


def dress(seed, for_a_fit=False):
    """Flags, and units at the end of a name, are only `for_a_fit`: it takes a model to know them."""
    rng = random.Random(seed)

    def chance(share):
        return rng.random() < share

    separator = rng.choice([",", ", ", ";", "\t", " ", "   ", "|", "aligned"])
    quoted = separator != "aligned" and chance(0.15)
    mark = "," if chance(0.4) and (quoted or "," not in separator) else "."
    spellings = SUFFIXED if for_a_fit and chance(0.4) else (ELEVATIONS, TEMPERATURES)
    (el, per_degree), (t_sys, per_kelvin) = map(rng.choice, spellings)
    grouped = chance(0.3) and (quoted or "," not in separator)

    def spell(value, decimals):
        text = f"{value:{',' * grouped}.{decimals}f}"
        return text.translate(str.maketrans(".,", ",.")) if mark == "," else text

    decimals = rng.choice([0, 1] if per_kelvin > 1 else [3, 4])
    columns = {
        el: [spell(value * per_degree, 2) for value in ELEVATION],
        t_sys: [spell(value * per_kelvin, decimals) for value in T_SYS],
    }
    kept, causes = np.ones(len(T_SYS), bool), ["comma|decimal|thousand"] * (grouped or mark == ",")
    if chance(0.5 if for_a_fit else 0.3):
        high = (
            "9999" if per_kelvin == 1 else "9999999"
        )  # 9999 mK is too near the readings to be known for a code
        flag = rng.choice(["-999", high, "0"] if for_a_fit else ["NaN", "n/a", "-"])
        row = rng.randrange(len(kept))
        columns[t_sys][row], kept[row] = flag, False
        causes += [rf"missing|flag|{flag}\b"] * for_a_fit
    titles = rng.sample(list(columns), 2)
    first = rng.choice([None, "No", "Source"])
    if first:
        columns[first] = [
            str(n + 1) if first == "No" else rng.choice(["sky", "dip"]) for n in range(len(kept))
        ]
        titles.insert(0, first)
    rows = [list(row) for row in zip(*(columns[title] for title in titles), strict=True)]
    heading = [titles]
    if separator.strip() and chance(0.2):
        heading.append([f"what the {word} is" for word in ("first", "second", "third")[: len(titles)]])
    if chance(0.2):
        rows[6:6] = rng.choice([[titles], [[]], [["# a pause"]], [["-" * 20]]])
    if first and chance(0.4):
        label, of = rng.choice(
            [("Mean", np.mean), ("Total", np.sum), ("Average", np.mean), ("Snitt", np.mean)]
        )
        if first == "No" or label != "Snitt":
            values = {el: ELEVATION * per_degree, t_sys: T_SYS[kept] * per_kelvin}
            rows += [[]] * chance(0.3) + [[label, *(spell(of(values[title]), 2) for title in titles[1:])]]
    rows += rng.choice(CLOSINGS) if chance(0.3) else []

    def line(cells):
        if len(cells) == 1:
            return cells[0]
        if separator == "aligned":
            return " ".join(cell.rjust(16) for cell in cells)
        return separator.join(f'"{cell}"' if quoted else cell for cell in cells)

    names = "# " * chance(0.25) + line(heading[0])
    preamble = rng.choice(PREAMBLES) if chance(0.6) else []
    lines = [*map(line, preamble), names, *map(line, heading[1:] + rows)]
    end = rng.choice(["\n", "\r\n", "\r"])
    text = end.join(lines) + end * chance(0.7)
    return Dress(lines, text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), kept, causes)


def names_a_cause(dressed, message):
    return any(re.search(cause, message) for cause in dressed.causes)


def test_the_numbers_are_the_same_and_every_line_is_accounted_for():
    explained = 0
    for seed in range(600):
        dressed = dress(seed)
        shown = "\n".join([f"seed {seed}", *dressed.lines])
        try:
            file = read_content(dressed.content, "t", ReadOptions())
            el, t_sys = (lookup.read(file, lookup.Request(name)) for name in ("el", "tsys"))
            said = " ".join(doubt.message for doubt in el.table.doubts)
        except fitcal.FitcalError as refusal:
            said = str(refusal)
        if said:
            assert names_a_cause(dressed, said), f"{said}\n{shown}"
            explained += 1
            continue
        assert (el.values * el.unit.to("deg")).tolist() == pytest.approx(ELEVATION), shown
        expected = np.where(dressed.kept, T_SYS, np.nan)
        assert (t_sys.values * t_sys.unit.to("K")).tolist() == pytest.approx(expected, nan_ok=True), shown
        (table,) = file.tables
        assert not table.skipped, shown
        accounted = sorted([*table.lines.tolist(), *(line for line, _ in table.unused)])
        assert accounted == [number for number, line in enumerate(dressed.lines, 1) if line], shown
    assert explained < 30  # a reader that doubted everything would otherwise pass


def test_a_fit_gives_the_same_result_or_names_the_cause(tmp_path):
    def fit(data):
        tip = {"model": "tip", "data": data, "given": {"t_atm": "270 K"}}
        return fitcal.run({"fits": {"f": tip}}, method="linear").to_dict()

    for seed in range(25):
        dressed = dress(seed, for_a_fit=True)
        (path := tmp_path / "t.txt").write_bytes(dressed.content)
        shown = "\n".join([f"seed {seed}", *dressed.lines])
        try:
            result = fit(str(path))
        except fitcal.FitcalError as refusal:
            assert names_a_cause(dressed, str(refusal).replace(str(path), "")), f"{refusal}\n{shown}"
            continue
        if not any(names_a_cause(dressed, warning["message"]) for warning in result["warnings"]):
            plain = fit({"values": {"el": ELEVATION[dressed.kept], "tsys": T_SYS[dressed.kept]}})
            for name in ("f.tau", "f.t_rx"):
                assert result["quantities"][name]["value"] == pytest.approx(
                    plain["quantities"][name]["value"]
                ), shown
