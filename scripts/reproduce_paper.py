"""Rewrite results/: the numbers of Sinclair & Gough 1991 beside fitcal's, and the analogues of its figures."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from simulate_examples import BANDS, CONFIGS, T_CMB

import fitcal
from fitcal.physics import atmosphere, focus
from fitcal.quantities.record import QuantityRecord
from fitcal.report import reading, rounding
from fitcal.report.plots import style

RESULTS = Path(__file__).parent.parent / "results"
GIGAHERTZ = {"20 cm": 1.5, "13 cm": 2.3, "6 cm": 4.8, "3 cm": 8.6}
PAPER_TOTALS = {"20 cm": 28.0, "13 cm": 31.0, "6 cm": 50.0, "3 cm": 66.0}
ALTITUDE_KM, PRESSURE_HPA = (
    0.237,
    985.1,
)  # the paper gives neither; these are the site's height and its standard
TIPPED = {"6 cm": style.BLUE, "3 cm": style.VERMILION}

Runs = dict[str, fitcal.Result]


def table(rows: Iterable[Iterable[object]]) -> str:
    heading, *body = ([str(cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *body))


def entry(result: fitcal.Result, name: str) -> QuantityRecord:
    return QuantityRecord.model_validate(result.to_dict()["quantities"][name])


def cost(found: QuantityRecord, source: str) -> float:
    """A source's contribution in per cent of the value."""
    rows = (row for row in found.budget if row.source == source)
    return 100 * next((row.contribution for row in rows), 0.0) / found.value


def sums() -> fitcal.Result:
    weather = f"25 deg_C, 0.6, {PRESSURE_HPA} hPa, {ALTITUDE_KM} km"
    derived = {f"air_{band[:-3]}": f"zenith_brightness({f} GHz, {weather})" for band, f in GIGAHERTZ.items()}
    derived |= {
        "air_mean": f"mean_radiating_temperature(8.6 GHz, {weather})",
        "air_of_loss": "atmosphere_temperature(log(from_db(0.06 dB)), 284 K, 2.7 K)",
        "t_ideal": {"formula": "68 Jy * ideal_gain(22 m)", "unit": "K"},
    }
    return fitcal.run(
        CONFIGS / "paper/analysis.yaml", overrides={f"derived.{k}": v for k, v in derived.items()}
    )


def beside(paper: fitcal.Result) -> str:
    def ours(name: str) -> str:
        return reading.value_of(entry(paper, name))

    costs = ", ".join(f"{cost(entry(paper, f't_sys_{band[:-3]}'), 'linearity'):.2f}" for band in BANDS)
    rows = [
        ("quantity", "the paper", "computed"),
        ("0.1 dB of non-linearity, in Tsys at 20, 13, 6 and 3 cm", "2.5 %", f"{costs} %"),
        (
            "1 K of load temperature, in Tsys at 6 cm",
            "0.4 %",
            f"{cost(entry(paper, 't_sys_6'), 't_absorber'):.3f} %",
        ),
        (
            "noise of 0.06 dB of atmosphere at 284 K (eq. 8)",
            "4 K",
            f"{entry(paper, 'air_of_loss').value:.2f} K",
        ),
        ("mean temperature of the atmosphere at 8.6 GHz", "284 K", ours("air_mean")),
        ("68 Jy on a perfect 22 m dish", "9.37 K", f"{entry(paper, 't_ideal').value:.3f} K"),
        ("efficiency from 6.04 K and 68 Jy", "0.646", ours("efficiency_paper")),
        ("the same, corrected for opacity and source size", "", ours("efficiency_68")),
        ("the same, on the flux scale of Baars et al. 1977", "", ours("efficiency_baars")),
        ("the same, on the flux scale of Ott et al. 1994", "", ours("efficiency_ott")),
    ]
    return table(rows)


def table_2(paper: fitcal.Result, runs: Runs) -> str:
    def across(cell: Callable[[str], object]) -> list[object]:
        return [cell(band) for band in BANDS]

    def air(band: str) -> QuantityRecord:
        return entry(paper, f"air_{band[:-3]}")

    def fitted(name: str) -> list[object]:
        return across(lambda band: reading.value_of(entry(runs[band], name)).removesuffix(" K"))

    return table(
        [
            ["at the zenith, in K", "origin", *BANDS],
            ["background", "paper", *across(lambda band: T_CMB)],
            ["antenna", "paper", *across(lambda band: BANDS[band].t_antenna)],
            ["atmosphere", "paper", *across(lambda band: BANDS[band].t_atmosphere)],
            [
                "",
                "computed, ITU-R P.676",
                *across(lambda band: reading.value_of(air(band)).removesuffix(" K")),
            ],
            [
                "",
                "paper over computed",
                *across(lambda band: f"{BANDS[band].t_atmosphere / air(band).value:.2f}"),
            ],
            ["", "fitted to simulated tips", *fitted("tip.t_zenith")],
            ["receiver", "paper", *across(lambda band: BANDS[band].t_rx)],
            ["", "fitted to simulated loads", *fitted("loads.t_rx")],
            ["total", "paper", *across(PAPER_TOTALS.get)],
            ["", "fitted to simulated loads", *fitted("loads.t_sys")],
        ]
    )


def budgets(runs: Runs) -> str:
    found = [entry(run, "loads.t_sys") for run in runs.values()]
    sources = dict.fromkeys(row.source for each in found for row in each.budget)
    rows = [[f"`{s}`", *(f"{cost(each, s):.2f}" if cost(each, s) else "" for each in found)] for s in sources]
    return table(
        [["per cent of Tsys", *BANDS], *rows, ["total", *(f"{100 * e.u / e.value:.2f}" for e in found)]]
    )


def figure_2() -> Figure:
    figure, celsius = style.new_figure(7, 4.6), np.linspace(0, 40, 21)
    axes = figure.subplots()
    for band, colour in {"3 cm": style.VERMILION, "6 cm": style.BLUE, "20 cm": style.GREEN}.items():
        frequency = GIGAHERTZ[band]
        for humidity, dashes in ((0.4, ":"), (0.6, "-"), (0.8, "--")):
            kelvin = atmosphere.zenith_brightness(
                frequency, celsius + 273.15, humidity, PRESSURE_HPA, ALTITUDE_KM
            )
            axes.plot(celsius, kelvin, dashes, color=colour, label=f"{frequency} GHz, humidity {humidity}")
        axes.plot(
            25, BANDS[band].t_atmosphere, "o", color=colour, label=f"{frequency} GHz, the paper's Table 2"
        )
    axes.set(xlabel="air temperature (°C)", ylabel="atmosphere's noise at the zenith (K)")
    axes.set_title("After Fig. 2: computed from ITU-R P.676")
    figure.legend(loc="outside lower center", ncols=3, fontsize=8)
    return figure


def remainder(band: str) -> dict[str, np.ndarray]:
    """Eq. 10 at every row of a band's simulated tip, with the atmosphere taken from Table 2."""
    tip = {
        "model": "tip",
        "options": {"airmass": "plane", "spillover": "remainder"},
        "data": "tip.csv",
        "response": "diode.t_cal * p_over_dp",
        "given": {
            "t_atm": "t_mean",
            "t_cmb": "t_cmb",
            "t_antenna": "t_antenna",
            "tau": "-log(1 - t_atmosphere / (t_mean - t_cmb))",
            "clear_above": "60 deg",
        },
    }
    views = fitcal.run(
        CONFIGS / BANDS[band].folder / "analysis.yaml", overrides={"fits.left": tip}
    )._record.views
    return {part: views[f"left/remainder{part}"] for part in ("_x", "", "_band")}


def figures_3_and_4(runs: Runs) -> tuple[Figure, Figure]:
    third, fourth = style.new_figure(7, 4.2), style.new_figure(7, 4.2)
    tips, spills = third.subplots(), fourth.subplots()
    for band, colour in TIPPED.items():
        x, t_sys = (runs[band]._record.views[f"tip/{part}"] for part in "xy")
        _, spill, half = remainder(band).values()
        tips.plot(x, t_sys, ".", color=colour, label=f"{band}: Tsys")
        tips.plot(
            x, t_sys - spill, color=colour, label=f"{band}: receiver + background + antenna + atmosphere"
        )
        spills.fill_between(x, spill - half, spill + half, color=colour, alpha=0.2, lw=0)
        spills.plot(x, spill, ".", color=colour, label=f"{band}, with its 95 % band")
    for axes, number, what in ((tips, 3, "temperature (K)"), (spills, 4, "spillover by eq. 10 (K)")):
        axes.set(xlabel="elevation (deg)", ylabel=what, title=f"After Fig. {number} [{reading.SIMULATED}]")
        axes.legend()
    return third, fourth


def figure_5() -> Figure:
    result, figure = fitcal.run(CONFIGS / "focus/analysis.yaml"), style.new_figure(7, 4.2)
    axes = figure.subplots()
    for band, colour in TIPPED.items():
        fit = f"band_{band.replace(' ', '')}"
        x, y = (result._record.views[f"{fit}/{part}"] for part in "xy")
        peak, best, width = (entry(result, f"{fit}.{name}") for name in ("peak", "best", "width"))
        grid = np.linspace(x.min(), x.max(), 200)
        axes.plot(x, y / peak.value, "o", ms=4, color=colour)
        label = f"{band}: best at {rounding.plus_minus(best.value, best.u, 'mm')}"
        axes.plot(grid, focus.defocus((grid - best.value) / width.value), color=colour, label=label)
    axes.set(
        xlabel="subreflector position (mm)",
        ylabel="relative gain",
        title=f"After Fig. 5 [{reading.SIMULATED}]",
    )
    axes.legend()
    return figure


PAGE = """\
# Sinclair & Gough 1991, recomputed

`make results` rewrites this folder. Every number and plot is one of three kinds:

- **paper**: printed in it.
- **computed**: by fitcal, from the paper's inputs or from a physical model.
- **simulated**: the paper prints no raw data, so the readings are made from its Table 2 by
  `scripts/simulate_examples.py`. A fit to them tests the method and says nothing new about the telescope. The size of the
  spillover, the focus positions and all noise levels are made up.

The uncertainties of 0.1 dB and 1 K are the paper's. The others are assumed, and stand in `configs/`. Each ± is one standard
uncertainty.

## The paper's numbers beside ours

{beside}

## Table 2

{table_2}

The paper's atmosphere lies above ITU-R P.676 in every band, by more than the 10 % that we allow that model. The model is for
25 °C, a humidity of 0.6, {altitude:g} m and {pressure:g} hPa, and is not tuned to the paper.

## The budget of Tsys in each band

From the simulated loads. `alpha` is the fraction of the horn that the absorber fills; its uncertainty is assumed.

{budgets}

## Figures

These follow the paper's captions and text; they have not been compared with its printed curves.

![The atmosphere's noise against air temperature](fig2.png)
![System temperature against elevation](fig3.png)
![Spillover against elevation](fig4.png)
![Gain against subreflector position](fig5.png)

## The whole 6 cm chain

![Error budgets](budget_6cm.png)
![Corner plot](corner_6cm.png)

The other corner plots: {corners}.
"""


def main(folder: Path) -> None:
    paper = sums()
    runs = {band: fitcal.run(CONFIGS / about.folder / "analysis.yaml") for band, about in BANDS.items()}
    with style.styled():
        figures = dict(
            zip(
                ("fig2", "fig3", "fig4", "fig5"),
                (figure_2(), *figures_3_and_4(runs), figure_5()),
                strict=True,
            )
        )
        figures |= {f"corner_{band.replace(' ', '')}": run.figure("corner") for band, run in runs.items()}
        figures |= {"budget_6cm": runs["6 cm"].figure("budget"), "corner_sums": paper.figure("corner")}
        corners = ", ".join(
            f"[{n[7:]}]({n}.png)" for n in figures if n.startswith("corner") and n != "corner_6cm"
        )
        page = PAGE.format(
            beside=beside(paper),
            table_2=table_2(paper, runs),
            budgets=budgets(runs),
            corners=corners,
            altitude=1000 * ALTITUDE_KM,
            pressure=PRESSURE_HPA,
        )
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png")
    (folder / "README.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else RESULTS)
