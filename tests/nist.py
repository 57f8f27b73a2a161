"""Six of the harder non-linear regressions in NIST's Statistical Reference Datasets (StRD).

The data, the starting points and the certified results are those of the US National Institute of Standards
and Technology, which credits the original studies. They were read from the copy that lmfit distributes.
"""

from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    """An unweighted fit of `formula` to y(x). Starts and results are in the order b1, b2, ..."""

    formula: str
    x: np.ndarray
    y: np.ndarray
    starts: tuple[tuple[float, ...], tuple[float, ...]]  # far from the solution, and near it
    certified: tuple[float, ...]
    certified_sd: tuple[float, ...]
    residual_sd: float

    @property
    def names(self):
        return [f"b{n + 1}" for n in range(len(self.certified))]


def config(problem, start=0):
    """The problem as the single fit `f`, from its far (0) or its near (1) start."""
    fit = {
        "formula": problem.formula,
        "response": "y",
        "data": {"values": {"x": problem.x, "y": problem.y}},
        "parameters": dict(zip(problem.names, problem.starts[start], strict=True)),
    }
    return {"fits": {"f": fit}}


def _column(text):
    return np.array(text.split(), float)


PROBLEMS = {
    "BoxBOD": Problem(
        formula="b1 * (1 - exp(-b2 * x))",
        x=_column("1 2 3 5 7 10"),
        y=_column("109 149 149 191 213 224"),
        starts=((1, 1), (100, 0.75)),
        certified=(213.80940889, 0.54723748542),
        certified_sd=(12.354515176, 0.10455993237),
        residual_sd=17.088072423,
    ),
    "Eckerle4": Problem(
        formula="b1 / b2 * exp(-0.5 * ((x - b3) / b2)^2)",
        x=_column(
            "400 405 410 415 420 425 430 435 436.5 438 439.5 441 442.5 444 445.5 447 448.5 450 451.5 "
            "453 454.5 456 457.5 459 460.5 462 463.5 465 470 475 480 485 490 495 500"
        ),
        y=_column(
            "0.0001575 0.0001699 0.000235 0.0003102 0.0004917 0.000871 0.0017418 0.00464 0.0065895 "
            "0.0097302 0.0149002 0.023731 0.0401683 0.0712559 0.1264458 0.2073413 0.2902366 0.3445623 "
            "0.3698049 0.3668534 0.3106727 0.2078154 0.1164354 0.0616764 0.03372 0.0194023 0.0117831 "
            "0.0074357 0.0022732 0.00088 0.0004579 0.0002345 0.0001586 0.0001143 7.1e-05"
        ),
        starts=((1, 10, 500), (1.5, 5, 450)),
        certified=(1.5543827178, 4.0888321754, 451.54121844),
        certified_sd=(0.015408051163, 0.046803020753, 0.046800518816),
        residual_sd=0.0067629245447,
    ),
    "MGH09": Problem(
        formula="b1 * (x^2 + b2 * x) / (x^2 + b3 * x + b4)",
        x=_column("4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625"),
        y=_column("0.1957 0.1947 0.1735 0.16 0.0844 0.0627 0.0456 0.0342 0.0323 0.0235 0.0246"),
        starts=((25, 39, 41.5, 39), (0.25, 0.39, 0.415, 0.39)),
        certified=(0.19280693458, 0.19128232873, 0.12305650693, 0.13606233068),
        certified_sd=(0.011435312227, 0.19633220911, 0.080842031232, 0.090025542308),
        residual_sd=0.0066279236551,
    ),
    "MGH10": Problem(
        formula="b1 * exp(b2 / (x + b3))",
        x=_column("50 55 60 65 70 75 80 85 90 95 100 105 110 115 120 125"),
        y=_column("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"),
        starts=((2, 400000, 25000), (0.02, 4000, 250)),
        certified=(0.005609636471, 6181.3463463, 345.22363462),
        certified_sd=(0.00015687892471, 23.309021107, 0.78486103508),
        residual_sd=2.6009740065,
    ),
    "MGH17": Problem(
        formula="b1 + b2 * exp(-b4 * x) + b3 * exp(-b5 * x)",
        x=_column(
            "0 10 20 30 40 50 60 70 80 90 100 110 120 130 140 150 160 170 180 190 200 210 220 230 240 "
            "250 260 270 280 290 300 310 320"
        ),
        y=_column(
            "0.844 0.908 0.932 0.936 0.925 0.908 0.881 0.85 0.818 0.784 0.751 0.718 0.685 0.658 0.628 "
            "0.603 0.58 0.558 0.538 0.522 0.506 0.49 0.478 0.467 0.457 0.448 0.438 0.431 0.424 0.42 "
            "0.414 0.411 0.406"
        ),
        starts=((50, 150, -100, 1, 2), (0.5, 1.5, -1, 0.01, 0.02)),
        certified=(0.37541005211, 1.9358469127, -1.4646871366, 0.01286753464, 0.022122699662),
        certified_sd=(0.0020723153551, 0.22031669222, 0.22175707739, 0.00044861358114, 0.00089471996575),
        residual_sd=0.0013970497866,
    ),
    "Rat43": Problem(
        formula="b1 / (1 + exp(b2 - b3 * x))^(1 / b4)",
        x=_column("1 2 3 4 5 6 7 8 9 10 11 12 13 14 15"),
        y=_column(
            "16.08 33.83 65.8 97.2 191.55 326.2 386.87 520.53 590.03 651.92 724.93 699.56 689.96 "
            "637.56 717.41"
        ),
        starts=((100, 10, 1, 1), (700, 5, 0.75, 1.3)),
        certified=(699.6415127, 5.2771253025, 0.75962938329, 1.2792483859),
        certified_sd=(16.302297817, 2.0828735829, 0.19566123451, 0.68761936385),
        residual_sd=28.262414662,
    ),
}
