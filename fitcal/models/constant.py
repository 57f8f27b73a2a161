"""The mean of a column, or of a formula of columns."""

from fitcal.models.base import Argument, Column, Model, Recipe

CONSTANT = Model(
    "constant",
    "The mean of repeated readings, or of any formula of them given as the response.",
    [Column("reading", "unless a response is given", aliases=("value",))],
    [Argument("value", "the mean", "= response")],
    lambda setup: Recipe("value", "reading"),
    """\
inputs:
  t_load_sys: 320 +/- 2 K
fits:
  t_diode:
    model: constant
    data: {file: minical.csv}
    response: minical_t_diode(sky, sky_diode, load, load_diode, t_load_sys)
""",
)
