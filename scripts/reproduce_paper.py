"""Rewrite results/: the numbers of Sinclair & Gough 1991 beside fitcal's, and the analogues of its figures.

It uses only the example configs and fitcal's public names.
"""

import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fitcal

ROOT = Path(__file__).parent.parent


class Band(NamedTuple):
    """Its example, a frequency in it, and its column of the paper's Table 2, in K."""

    example: str
    gigahertz: float
    antenna: float
    atmosphere: float
    receiver: float
    total: float


BANDS = {
    "20 cm": Band("atca-20cm", 1.5, 5.6, 2.2, 17.5, 28.0),
    "13 cm": Band("atca-13cm", 2.3, 5.4, 2.4, 20.5, 31.0),
    "6 cm": Band("atca", 4.8, 5.5, 2.75, 39.0, 50.0),
    "3 cm": Band("atca-3cm", 8.6, 6.3, 4.0, 53.0, 66.0),
}
COLOURS = {"3 cm": "#d55e00", "6 cm": "#0072b2", "20 cm": "#009e73"}
FITS = {"6 cm": "band_6cm", "3 cm": "band_3cm"}  # in the examples paper-sky and focus

Runs = dict[str, fitcal.Result]


def run(example: str) -> fitcal.Result:
    return fitcal.run(ROOT / "configs" / example / "analysis.yaml")


def table(rows: Iterable[Iterable[object]]) -> str:
    heading, *body = ([str(cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *body))


def plus_minus(value: float, u: float) -> str:
    digits = max(1 - math.floor(math.log10(float(f"{u:.2g}"))), 0)
    return f"{round(value, digits) + 0.0:.{digits}f} ± {u:.{digits}f}"


def found(result: fitcal.Result, name: str) -> str:
    return plus_minus(result.value(name).value, result.uncertainty(name).value)


def costs(result: fitcal.Result, name: str) -> dict[str, float]:
    """Each source's contribution, in per cent of the value."""
    value = result.value(name).value
    return {row["source"]: 100 * row["contribution"] / value for row in result.budget(name)}


def air(sky: fitcal.Result, band: str, humidity: float) -> Any:
    rows = sky.series("air")
    return rows[np.isclose(rows["frequency"], BANDS[band].gigahertz) & np.isclose(rows["humidity"], humidity)]


def beside(paper: fitcal.Result) -> str:
    linearity = ", ".join(f"{costs(paper, f't_sys_{band[:-3]}')['linearity']:.2f}" for band in BANDS)
    absorber = costs(paper, "t_sys_6")["t_absorber"]
    return table(
        [
            ("quantity", "the paper", "computed"),
            ("0.1 dB of non-linearity, in Tsys at 20, 13, 6 and 3 cm", "2.5 %", f"{linearity} %"),
            ("1 K of load temperature, in Tsys at 6 cm", "0.4 %", f"{absorber:.3f} %"),
            ("noise of 0.06 dB of atmosphere at 284 K (eq. 8)", "4 K", f"{paper.value('t_of_loss'):.2f}"),
            (
                "mean temperature of the atmosphere at 8.6 GHz",
                "284 K",
                f"{found(paper, 't_mean_computed')} K",
            ),
            ("68 Jy on a perfect 22 m dish", "9.37 K", f"{paper.value('t_ideal'):.3f}"),
            ("theoretical efficiency, from the antenna's design", "0.64", ""),
            ("efficiency from 6.04 K and 68 Jy", "0.646", found(paper, "efficiency_paper")),
            ("the same, corrected for opacity and source size", "", found(paper, "efficiency_68")),
            ("the same, on the flux scale of Baars et al. 1977", "", found(paper, "efficiency_baars")),
            ("the same, on the flux scale of Ott et al. 1994", "", found(paper, "efficiency_ott")),
        ]
    )


def table_2(sky: fitcal.Result, runs: Runs) -> str:
    def across(cell: Callable[[str], object]) -> list[object]:
        return [cell(band) for band in BANDS]

    def printed(part: str) -> list[object]:
        return across(lambda band: getattr(BANDS[band], part))

    def fitted(name: str) -> list[object]:
        return across(lambda band: found(runs[band], name))

    def computed(band: str) -> tuple[float, float]:
        rows = air(sky, band, 0.6)
        (row,) = rows[np.isclose(rows["t_air"], 298.15)]
        return row["t_zenith"], row["u_t_zenith"]

    return table(
        [
            ["at the zenith, in K", "origin", *BANDS],
            ["background", "paper", *across(lambda _: 2.7)],
            ["antenna", "paper", *printed("antenna")],
            ["spillover", "paper", *across(lambda _: 0.0)],
            ["atmosphere", "paper", *printed("atmosphere")],
            ["", "computed, ITU-R P.676", *across(lambda band: plus_minus(*computed(band)))],
            ["", "paper over computed", *across(lambda b: f"{BANDS[b].atmosphere / computed(b)[0]:.2f}")],
            ["", "fitted to simulated tips", *fitted("tip.t_zenith")],
            ["receiver", "paper", *printed("receiver")],
            ["", "fitted to simulated loads", *fitted("loads.t_rx")],
            ["total", "paper", *printed("total")],
            ["", "fitted to simulated loads", *fitted("loads.t_sys")],
        ]
    )


def spillover(sky: fitcal.Result) -> str:
    elevations, rows = (90, 40, 30, 20, 12), []
    for band, fit in FITS.items():
        at = {round(row["elevation"]): row for row in sky.fit_table(fit, "remainder")}
        rows.append([band, *(plus_minus(at[e]["spillover"], at[e]["u_spillover"]) for e in elevations)])
    return table([["simulated spillover, in K", *(f"{e}°" for e in elevations)], *rows])


def budgets(runs: Runs) -> str:
    each = [costs(result, "loads.t_sys") for result in runs.values()]
    sources = dict.fromkeys(source for budget in each for source in budget)
    rows = [[f"`{s}`", *(f"{budget[s]:.2f}" if s in budget else "" for budget in each)] for s in sources]
    totals = (f"{math.hypot(*budget.values()):.2f}" for budget in each)
    return table([["per cent of Tsys", *BANDS], *rows, ["total", *totals]])


def new_axes(title: str, xlabel: str, ylabel: str) -> Axes:
    axes = Figure(figsize=(7, 4.4), dpi=130, layout="constrained").subplots()
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.25)
    return axes


def figure_2(sky: fitcal.Result) -> Axes:
    title = "After Fig. 2: computed from ITU-R P.676"
    axes = new_axes(title, "air temperature (°C)", "atmosphere's noise at the zenith (K)")
    for band, colour in COLOURS.items():
        frequency = f"{BANDS[band].gigahertz} GHz"
        for humidity, dashes in ((0.4, ":"), (0.6, "-"), (0.8, "--")):
            rows, label = air(sky, band, humidity), f"{frequency}, humidity {humidity}"
            axes.plot(rows["t_air"] - 273.15, rows["t_zenith"], dashes, color=colour, label=label)
        axes.plot(25, BANDS[band].atmosphere, "o", color=colour, label=f"{frequency}, the paper's Table 2")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, fontsize=8)
    return axes


def figure_3(sky: fitcal.Result) -> Axes:
    axes = new_axes("After Fig. 3 [simulated data]", "elevation (deg)", "temperature (K)")
    for band, fit in FITS.items():
        high, low, curve = (sky.fit_table(fit, part) for part in ("rows", "left out", "curve"))
        x, t_sys = (np.concatenate([high[name], low[name]]) for name in ("elevation", "data"))
        axes.plot(x, t_sys, ".", color=COLOURS[band], label=f"{band}: Tsys")
        label = f"{band}: receiver + background + antenna + atmosphere"
        axes.plot(curve["elevation"], curve["model"], color=COLOURS[band], label=label)
    axes.legend()
    return axes


def figure_4(sky: fitcal.Result) -> Axes:
    axes = new_axes("After Fig. 4 [simulated data]", "elevation (deg)", "spillover by eq. 10 (K)")
    for band, fit in FITS.items():
        x, kelvins, u = sky.fit_table(fit, "remainder").itercols()
        axes.fill_between(x, kelvins - u, kelvins + u, color=COLOURS[band], alpha=0.2, lw=0)
        axes.plot(x, kelvins, ".", color=COLOURS[band], label=f"{band}, with its standard uncertainty")
    axes.legend()
    return axes


def figure_5(focus: fitcal.Result) -> Axes:
    axes = new_axes("After Fig. 5 [simulated data]", "subreflector position (mm)", "relative gain")
    for band, fit in FITS.items():
        rows, curve, peak = (
            focus.fit_table(fit),
            focus.fit_table(fit, "curve"),
            focus.value(f"{fit}.peak").value,
        )
        axes.plot(rows["position"], rows["data"] / peak, "o", ms=4, color=COLOURS[band])
        label = f"{band}: best at {found(focus, f'{fit}.best')} mm"
        axes.plot(curve["position"], curve["model"] / peak, color=COLOURS[band], label=label)
    axes.legend()
    return axes


PAGE = """\
# Sinclair & Gough 1991, recomputed

- **The detector limits Tsys, not the loads.** The paper says that 0.1 dB of non-linearity costs 2.5 % of Tsys, against
  0.4 % for 1 K of load temperature. For its 6 cm band fitcal finds **{linearity:.1f} % against {absorber:.2f} %**.
- **The efficiency from Virgo A is {efficiency}**, from the paper's 6.04 K and 68 Jy. The paper finds 0.646, with no
  error bar, and its theoretical value is 0.64. An error of 5 % in Virgo A's flux, which we assume, makes
  {flux_share:.0f} % of the variance.

`make results` rewrites this folder. Every number and plot is one of three kinds:

- **paper**: printed in it.
- **computed**: by fitcal, from the paper's inputs or from a physical model.
- **simulated**: the paper prints no raw data, so `scripts/simulate_examples.py` makes the readings from its Table 2.
  Fits to them **agree with Table 2 by construction**: they test the method, and say nothing new about the telescope.
  The size of the spillover, the focus positions and all noise levels are made up.

The uncertainties of 0.1 dB and 1 K are the paper's. The others are assumed, and stand in `configs/`. Each ± is one standard
uncertainty.

## The paper's numbers beside ours

{beside}

## Table 2

{table_2}

The paper's atmosphere lies above ITU-R P.676 in every band, by more than the 10 % that we allow that model. The model is for
25 °C, a humidity of 0.6, 237 m and 985.1 hPa, and is not tuned to the paper.

## Spillover

The paper takes the spillover to be what is left of Tsys when the receiver, background, antenna and atmosphere are
taken off (its eq. 10). It finds none at the zenith, a rapid rise below 40° of elevation, and more at 6 cm than at 3 cm.
Its text gives no sizes. Our simulated tips are made to behave so, and eq. 10 gives back:

{spillover}

## The budget of Tsys in each band

From the simulated loads. `alpha` is the fraction of the horn that the absorber fills; its uncertainty is assumed.

{budgets}

## Figures

These follow the paper's captions and text; they have not been compared with its printed curves. Figs. 2 to 4 are from
the example `paper-sky`, and Fig. 5 from `focus`. [Your own plots](../docs/python.md#your-own-plots) shows how to draw them.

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
    paper, sky = run("paper"), run("paper-sky")
    runs = {band: run(about.example) for band, about in BANDS.items()}
    drawn = (figure_2(sky), figure_3(sky), figure_4(sky), figure_5(run("focus")))
    figures: dict[str, Any] = {f"fig{number}": axes.figure for number, axes in enumerate(drawn, 2)}
    figures |= {f"corner_{band.replace(' ', '')}": result.figure("corner") for band, result in runs.items()}
    figures |= {"budget_6cm": runs["6 cm"].figure("budget"), "corner_sums": paper.figure("corner")}
    others = [name for name in figures if name.startswith("corner") and name != "corner_6cm"]
    shares = {row["source"]: row["share"] for row in paper.budget("efficiency_paper")}
    page = PAGE.format(
        linearity=costs(paper, "t_sys_6")["linearity"],
        absorber=costs(paper, "t_sys_6")["t_absorber"],
        efficiency=found(paper, "efficiency_paper"),
        flux_share=100 * shares["flux_paper"],
        beside=beside(paper),
        table_2=table_2(sky, runs),
        spillover=spillover(sky),
        budgets=budgets(runs),
        corners=", ".join(f"[{name.removeprefix('corner_')}]({name}.png)" for name in others),
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")
    (folder / "README.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results")
