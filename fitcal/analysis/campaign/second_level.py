"""A fit whose rows are the items of a repeated fit.

Each item's own errors are the noise of its row. The errors that items share move the whole table at once:
every result column is its values plus its sensitivities times the shared quantities' departures.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fitcal import units
from fitcal.analysis.campaign import table
from fitcal.analysis.campaign.repeated import Repeated
from fitcal.analysis.campaign.running import Campaign
from fitcal.analysis.fit_binding import BoundFit, bind_fit
from fitcal.analysis.fit_outline import Outline, outline_fit
from fitcal.analysis.fit_scope import COLUMN
from fitcal.analysis.quantity import Estimate
from fitcal.arrays import Array
from fitcal.config.loader import Problems
from fitcal.config.schema import FitSpec
from fitcal.data import lookup
from fitcal.formulas import maths
from fitcal.formulas.compiler import Term
from fitcal.formulas.expression import Expression, Symbol, apply, number, substitute
from fitcal.formulas.program import Program
from fitcal.inference.linear import Linear, combine
from fitcal.inference.pooling import own_part, shared_sources, term_matrix, widths_of

_OWN_U = "u_response"


@dataclass
class SecondLevel:
    name: str
    spec: FitSpec
    over: Repeated
    names: frozenset[str]
    outer: Mapping[str, Term] = field(default_factory=dict)
    results: Mapping[str, str] = field(default_factory=dict)  # their units

    def _outline(
        self, keys: list[str], numbers: dict[str, tuple[Array, str]], problems: Problems, *, trial: bool
    ) -> Outline | None:
        spec = self.spec
        if spec.noise.sigma is None and spec.noise.radiometer is None:
            spec = spec.model_copy(update={"noise": spec.noise.model_copy(update={"sigma": _OWN_U})})
        file = table.items_table(self.over, keys, numbers)
        file.tables[0].columns.append(
            replace(file.tables[0].columns[-1], title=_OWN_U, cells=np.ones(len(keys)), stated_unit=None)
        )
        outline = outline_fit(self.name, ("fits", self.name), spec, file, self.names, problems)
        if outline is not None and trial:
            outline.formulas.pop("where", None)  # stand-in values cannot say which rows it keeps
        return outline

    def trial(self, problems: Problems) -> Outline | None:
        """The fit on stand-in values, to check its names and units before any item has run."""
        numbers = table.placeholders(self.over)
        numbers |= {f"u_{name}": numbers[name] for name in self.over.job.results}
        return self._outline([item.key for item in self.over.items.found], numbers, problems, trial=True)

    def bind(
        self,
        campaign: Campaign,
        shared: Mapping[str, Estimate],
        known: Mapping[str, Estimate],
        problems: Problems,
    ) -> tuple[BoundFit, dict[str, Estimate]]:
        """The fit, and those of the `shared` quantities that it rests on."""
        keys, reasons = table.usable(campaign)
        linears = {
            r: [campaign.estimate(key, r, drawn=False).linear for key in keys] for r in self.over.job.results
        }
        sources = shared_sources(
            {s for column in linears.values() for s in column[row].terms} for row in range(len(keys))
        )
        common = set(sources)
        own = {result: [own_part(linear, common) for linear in column] for result, column in linears.items()}
        numbers = table.values_of(campaign, keys)
        numbers |= {
            f"u_{r}": (np.array([part.u for part in own[r]]), unit)
            for r, unit in self.over.job.results.items()
        }
        outline = self._outline(keys, numbers, problems, trial=False)
        fit = None if outline is None else bind_fit(outline, self.outer, problems)
        problems.check()
        assert fit is not None
        if reasons:
            fit.remarks.warnings.append(
                table.left_out_notice("The fit", reasons, len(campaign.done), fit=self.name)
            )
        fit.remarks.notes[:] = [note for note in fit.remarks.notes if "the sigma has no unit" not in note]
        titles = {
            name: lookup.find(fit.outline.file, request)[0][1].name
            for name, request in fit.outline.columns.items()
        }
        ratios = {
            name: units.convert(1.0, units.parse_unit(self.over.job.results[title]), fit.column_units[name])
            for name, title in titles.items()
            if title in linears
        }
        columns = {
            _OWN_U: _own_u(fit, known, {name: (ratio, own[titles[name]]) for name, ratio in ratios.items()})
        }
        basis = {n: e for n, e in shared.items() if e.linear.terms and e.linear.terms.keys() <= common}
        widths = widths_of(sources, (linear for column in linears.values() for linear in column))
        directions = term_matrix([e.linear for e in basis.values()], sources, widths)
        sizes = np.maximum(np.linalg.norm(directions, axis=1), 1e-300)
        moved: dict[str, Expression] = {}
        for name, ratio in ratios.items():
            terms = term_matrix(linears[titles[name]], sources, widths)
            slopes = (
                np.linalg.lstsq((directions / sizes[:, None]).T, terms.T, rcond=1e-10)[0] / sizes[:, None]
            )
            tree: Expression = Symbol(COLUMN + name)
            for (symbol, estimate), slope in zip(basis.items(), slopes, strict=True):
                columns[f"{name} by {symbol}"] = ratio * slope[fit.rows.positions]
                departure = apply(maths.SUBTRACT, Symbol(symbol), number(estimate.value))
                tree = apply(
                    maths.ADD, tree, apply(maths.MULTIPLY, Symbol(f"{COLUMN}{name} by {symbol}"), departure)
                )
            moved[COLUMN + name] = tree
        rows = replace(fit.rows, values=fit.rows.values | columns)
        response = replace(fit.response, tree=substitute(fit.response.tree, moved))
        return replace(
            fit, rows=rows, all_rows=rows, response=response, model=substitute(fit.model, moved)
        ), basis


def _own_u(
    fit: BoundFit, known: Mapping[str, Estimate], own: Mapping[str, tuple[float, list[Linear]]]
) -> Array:
    """The response's uncertainty in each row, from that item's own errors."""
    tree, count = fit.response.tree, len(fit.rows.positions)
    values = {s: fit.rows.values[s[1:]] if s.startswith(COLUMN) else known[s].value for s in tree.symbols}
    slopes = Program(tree).derivatives(values, [COLUMN + name for name in own])[1]
    parts = [
        (ratio * np.broadcast_to(slopes.get(COLUMN + n, 0.0), count), column)
        for n, (ratio, column) in own.items()
    ]
    rows = enumerate(fit.rows.positions)
    return np.array(
        [combine(0.0, [(slope[row], column[at]) for slope, column in parts]).u for row, at in rows]
    )
