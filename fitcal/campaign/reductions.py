"""Means over the items of a repeated fit. Errors that the items share stay whole; their own ones shrink.

A mean is a weighted sum of the items, both in their sensitivities and draw by draw. `weighted_mean` weights by the
inverse variance of each item's own errors, as `pooled_noise` moderates them. With `scatter=true` it is a random-effects
mean: the excess scatter (Paule & Mandel 1982) is added to each item's variance, and becomes a source with n - 1 degrees
of freedom. A `median` is a weighted sum too, by `uncertainty.median`.
"""

import hashlib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitcal import units
from fitcal.arrays import Array
from fitcal.campaign import table
from fitcal.campaign.pooled_noise import PooledNoise
from fitcal.campaign.repeated import Repeated
from fitcal.campaign.running import Campaign
from fitcal.config.schema import Settings
from fitcal.data import lookup
from fitcal.data.table import DataFile
from fitcal.data.terms import column_term
from fitcal.errors import FitcalError, did_you_mean, error, quoted
from fitcal.fit.diagnose.causes import UNFIT
from fitcal.fit.solve import draw_count
from fitcal.formulas.compiler import Term, check_names, compile_formula, names_in, tidy
from fitcal.formulas.expression import Constant, Symbol
from fitcal.formulas.parser import Call, Name, Number, Syntax, Text, walk
from fitcal.inference.residual_tests import FALSE_ALARM
from fitcal.quantities.quantity import Estimate, Notice, derive, failed, with_unit
from fitcal.quantities.record import ReductionRecord
from fitcal.uncertainty.draws import generator, stratified
from fitcal.uncertainty.linear import Linear, Source, combine
from fitcal.uncertainty.median import error_of_median, median_weights
from fitcal.uncertainty.pooling import Pool, excess_scatter, own_parts
from fitcal.uncertainty.source_basis import expand, find_bases

MEAN, WEIGHTED, MEDIAN = KINDS = ("mean", "weighted_mean", "median")
_OTHER_KINDS = ("std", "sum", "average", "min", "max")
_KEYWORDS = ("where", "without", "scatter")
# In the test of scatter, an item with no error of its own gets this part of the values' range as one, since
# chi-square would otherwise be infinite. It is too small to change the scatter that is found.
_LEAST_OWN_ERROR = 1e-6
# That of the median absolute deviation, against the standard deviation (Rousseeuw & Croux 1993).
_MAD_EFFICIENCY = 0.37


@dataclass(frozen=True, eq=False)
class Reduction:
    """One call of `mean`, `weighted_mean` or `median`, checked and compiled.

    `owner` is the derived quantity in whose formula it stands. It averages `term` over the items of `fit` that meet
    the condition `where` and have none of the warnings in `without`.
    """

    owner: str
    fit: str
    term: Term
    kind: str
    where: Syntax | None
    without: tuple[str, ...]
    scatter: bool

    @property
    def weighted(self) -> bool:
        return self.kind == WEIGHTED


def refuse_other_kinds(syntax: Syntax, repeated_fits: Collection[str]) -> None:
    for node in walk(syntax):
        if isinstance(node, Call) and node.function in _OTHER_KINDS and len(node.arguments) == 1:
            for name in (name for name in names_in(node) if name.partition(".")[0] in repeated_fits):
                raise error(
                    f"items and rows are not reduced by {node.function}(), only by mean(), weighted_mean() and median()",
                    f"Leave out odd items with where= or without=. The rms scatter is sqrt(mean(({name} - mean({name}))^2)).",
                )


def keywords_of(call: Call) -> tuple[Syntax | None, str | None, bool]:
    """What a call gives for `where`, `without` and `scatter`."""
    for keyword in call.keywords.keys() - set(_KEYWORDS):
        raise error(
            f"{call.function}() has no argument '{keyword}'", did_you_mean(keyword, _KEYWORDS, "arguments")
        )
    without, scatter = call.keywords.get("without"), call.keywords.get("scatter", Name("false"))
    yes, no = (Name("true"), Number(1)), (Name("false"), Number(0))
    if not isinstance(without, Text | None) or scatter not in (*yes, *no):
        raise error(
            "without takes text, and scatter true or false",
            'Write without="outliers, level-jump", scatter=true.',
        )
    return call.keywords.get("where"), None if without is None else without.value, scatter in yes


def bind_reduction(
    owner: str, call: Call, repeated_fits: Mapping[str, Repeated], scope: Callable[[str], Term | None]
) -> Reduction:
    """Check and compile a call of one of `KINDS`.

    `scope` must give a term for `FIT.NAME` of a repeated fit too, which stands for that result of any one item.
    """
    where, without, scatter = keywords_of(call)
    used = (name.partition(".") for argument in call.arguments for name in names_in(argument))
    fits = [
        fit
        for fit, _, name in used
        if fit in repeated_fits and name not in repeated_fits[fit].job.spec.shared
    ]
    if len(call.arguments) != 1 or not fits:
        raise error(
            f"{call.function}() takes one formula of the results of a repeated fit or a series",
            f"Write {call.function}(FIT.NAME). Add each: file, or each: COLUMN, to a fit that is to be repeated.",
        )
    flags = UNFIT if without is None else tuple(without.replace(",", " ").split())
    for flag in (flag for flag in flags if flag not in (*table.FLAGS, *table.RETIRED_FLAGS)):
        raise error(
            f"no item can have the warning {quoted(flag)}", did_you_mean(flag, table.FLAGS, "warnings")
        )
    repeated = repeated_fits[fits[0]]
    if where is not None:
        keys = [item.key for item in repeated.items.found]
        _selected(where, table.items_table(repeated, keys, table.placeholders(repeated)), repeated)
    term = tidy(compile_formula(call.arguments[0], scope))
    return Reduction(owner, fits[0], term, call.function, where, flags, scatter)


def _selected(where: Syntax, file: DataFile, repeated: Repeated) -> Array:
    """(items,): whether each row of the items' table meets the condition."""
    names = lookup.column_names(file, None)
    check_names(where, [*names, *(f"{repeated.job.name}.{name}" for name in repeated.job.results)])

    def column(name: str) -> Term | None:
        if (name := name.rpartition(".")[2]) not in names:
            return None
        series = lookup.read(file, lookup.Request(name))
        return column_term(Constant(series.values), series)

    tree = compile_formula(where, column).to(units.ONE, "where")
    assert isinstance(tree, Constant)
    return np.broadcast_to(tree.value != 0, len(file.tables[0].lines))


class Reducer:
    """Evaluates one `Reduction` by `run`, and collects its `warnings`."""

    def __init__(
        self,
        name: str,
        reduction: Reduction,
        known: Mapping[str, Estimate],
        campaigns: Mapping[str, Campaign],
        settings: Settings,
    ) -> None:
        self.name, self.reduction, self.campaigns, self.settings = name, reduction, campaigns, settings
        given = {symbol: known[symbol] for symbol in sorted(reduction.term.tree.symbols) if symbol in known}
        self.bases = find_bases(name, [estimate.linear for estimate in given.values()])
        self.known = {symbol: estimate.compressed(self.bases) for symbol, estimate in given.items()}
        self.bases += [basis for campaign in campaigns.values() for basis in campaign.bases]
        self.campaign, self.unit = campaigns[reduction.fit], units.unit_name(reduction.term.unit)
        self.warnings: list[Notice] = []

    def of_item(
        self, key: str, known: Mapping[str, Estimate], redraw: Callable[[Estimate], Estimate] | None = None
    ) -> Estimate:
        """The formula for one item. Results of another repeated fit are those of the matching item.

        It has draws only with `redraw`, which each of those results goes through first.
        """
        tree, parts, drawn = self.reduction.term.tree, {}, redraw is not None
        for symbol in tree.symbols - known.keys():
            fit, _, result = symbol.partition(".")
            other = self.campaigns[fit]
            partner = (
                key
                if other is self.campaign
                else other.repeated.matcher.key_for(self.campaign.done[key].item)
            )
            part = other.compressed_estimate(partner, result, drawn=drawn)
            parts[symbol] = redraw(part) if redraw else part
        if isinstance(tree, Symbol):
            return parts[tree.name]
        parts |= {symbol: known[symbol] for symbol in tree.symbols - parts.keys()}
        return derive(tree, self.unit, parts, self.settings.draws if drawn else None)

    def draws_of(self, chosen: Mapping[str, Linear], weights: Array, pooled: PooledNoise) -> Array:
        """(draws,): the weighted sum of the `chosen` items."""
        linears = list(chosen.values())
        if self.known:
            # Without the errors of what all are given, so that items are drawn alike in a mean and in one within it.
            exact = {name: replace(e, linear=Linear(e.value)) for name, e in self.known.items()}
            linears = [self.of_item(key, exact).linear for key in chosen]
        own = [pooled.moderated(x) if self.reduction.weighted else x for x in own_parts(linears)]
        whole = combine(0.0, zip(weights.tolist(), own, strict=True))
        redraw = pooled.redrawing(
            [whole], self.reduction.fit, self.settings, moderated=self.reduction.weighted
        )
        drawn = np.zeros(self.settings.draws)
        for weight, key in zip(weights, chosen, strict=True):
            drawn += weight * np.asarray(self.of_item(key, self.known, redraw).draws)
        return drawn

    def choose(self) -> tuple[dict[str, Linear], dict[str, str]]:
        """By key: the formula's value for each item to be averaged, and the reason for each that is wanted but unfit."""
        reduction, campaign = self.reduction, self.campaign
        keys, reasons = table.usable(campaign, reduction.without)
        if reduction.where is not None:
            sound = [key for key, done in campaign.done.items() if not done.error]
            everything = table.items_table(campaign.repeated, sound, table.values_of(campaign, sound))
            selected = _selected(reduction.where, everything, campaign.repeated)
            unwanted = {key for key, wanted in zip(sound, selected, strict=True) if not wanted}
            keys = [key for key in keys if key not in unwanted]
            reasons = {key: reason for key, reason in reasons.items() if key not in unwanted}
        chosen = {}
        for key in keys:
            try:
                estimate = self.of_item(key, self.known)
            except FitcalError as failure:
                reasons[key] = failure.problems[0].message
                continue
            if estimate.converged and not math.isnan(estimate.linear.u):
                chosen[key] = estimate.linear
            else:
                reasons[key] = "no value"
        return chosen, reasons

    def run(self) -> tuple[Estimate, ReductionRecord]:
        reduction, draws = self.reduction, draw_count(self.settings)
        chosen, reasons = self.choose()
        record = ReductionRecord(fit=reduction.fit, used=len(chosen), left_out=reasons)
        if reasons:
            self.warnings.append(
                table.left_out_notice(
                    reduction.owner, reasons, len(chosen) + len(reasons), quantity=reduction.owner
                )
            )
        if not chosen:
            self.warn(
                "no-value", f"{reduction.owner} has no item to average. Check where= and the items' warnings."
            )
            return failed(self.unit, draws), record
        own = own_parts(list(chosen.values()))
        pooled = PooledNoise(own, self.campaigns)
        moderated = [pooled.moderated(linear) for linear in chosen.values()]
        pool = Pool.of(moderated)
        if reduction.kind == MEDIAN:
            return self.median(chosen, pool, pooled, record), record
        extra = self.test_scatter(pool, pooled, own, record) if len(chosen) > 1 else 0.0
        weights = np.ones(len(chosen))
        if reduction.weighted and len(chosen) > 1:
            if not (pool.variance + extra**2).all():
                message = f"Some items in {reduction.owner} have no error of their own to weight them by. Use mean()."
                self.warn("no-value", message)
                return failed(self.unit, draws), record
            weights /= pool.variance + extra**2
        weights /= weights.sum()
        # Equal weights owe nothing to the estimates, whose plain sum is then unbiased.
        parts = list(zip(weights.tolist(), moderated if reduction.weighted else chosen.values(), strict=True))
        drawn = None if draws is None else self.draws_of(chosen, weights, pooled)
        if extra:
            size, dof = extra * float(np.linalg.norm(weights)), len(chosen) - 1
            parts.append(
                self.further(Source(self.scatter_key(chosen), f"{reduction.fit}.scatter", dof), size, drawn)
            )
        linear = expand(combine(float(weights @ pool.values), parts), self.bases)
        return Estimate(self.unit, linear, drawn), record

    def further(self, source: Source, size: float, drawn: Array | None) -> tuple[float, Linear]:
        """A further error of this `size`, as a part of a sum. It is added to `drawn`."""
        if drawn is not None:
            drawn += size * special.stdtrit(
                source.dof, stratified(generator(self.settings.seed, source.key), len(drawn))
            )
        return 1.0, Linear(0.0, {source: np.array([size])} if size else {})

    def median(
        self, chosen: Mapping[str, Linear], pool: Pool, pooled: PooledNoise, record: ReductionRecord
    ) -> Estimate:
        """Its scatter is judged by the median deviation, so that the outliers which it is there to ignore have no say."""
        reduction, values, count = self.reduction, pool.values, len(chosen)
        weights, lacking = median_weights(values, np.sqrt(pool.variance))
        value, key = float(np.median(values)), f"median {self.scatter_key(chosen)}"
        drawn = (
            self.draws_of(chosen, weights, pooled) + value - weights @ values
            if draw_count(self.settings)
            else None
        )
        parts = list(zip(weights.tolist(), chosen.values(), strict=True))
        parts.append(self.further(Source(key, f"{reduction.fit}.median"), math.sqrt(lacking), drawn))
        if count > 1:
            # Against what the median of items that agreed would show.
            seen = error_of_median(values)
            allowed = math.sqrt(math.pi / 2 * float(np.median(pool.variance)) / count)
            excess = math.sqrt(max(seen**2 - float(weights**2 @ pool.variance) - lacking, 0.0))
            dof = max(_MAD_EFFICIENCY * (count - 1), 1.0)
            record.scatter, record.scatter_included = excess * math.sqrt(count), reduction.scatter
            if reduction.scatter:
                parts.append(
                    self.further(Source(f"{key} scatter", f"{reduction.fit}.scatter", dof), excess, drawn)
                )
            elif allowed and special.chdtrc(dof, dof * (seen / allowed) ** 2) < FALSE_ALARM:
                self.warn_of_scatter(seen / allowed, excess * math.sqrt(count))
        return Estimate(self.unit, expand(combine(value, parts), self.bases), drawn)

    def scatter_key(self, keys: Iterable[str]) -> str:
        """The key of the source that stands for the excess scatter.

        It depends on the result and the items, so that the same mean in two formulas has one error and not two.
        """
        tree = self.reduction.term.tree
        if not isinstance(tree, Symbol):
            return self.name
        return f"{tree.name}#{hashlib.sha256(repr(list(keys)).encode()).hexdigest()[:12]}"

    def test_scatter(
        self, pool: Pool, pooled: PooledNoise, own: list[Linear], record: ReductionRecord
    ) -> float:
        """The chi-square test of whether the items agree within their own errors. Its outcome is put in `record`.

        `own` has those errors as they were before they were `pooled`. Returns the excess standard deviation of one item if
        that is to be included, and otherwise zero.
        """
        span, has_errors = float(np.ptp(pool.values)), pool.variance.any()
        if not pool.variance.all():
            if not span:
                return 0.0
            pool = replace(pool, variance=np.maximum(pool.variance, (_LEAST_OWN_ERROR * span) ** 2))
        dof, chi_square = len(pool.values) - 1, pool.chi_square(0.0)
        extra = excess_scatter(pool.chi_square, dof, span)
        record.chi_square, record.dof = chi_square if has_errors else None, dof
        record.scatter, record.scatter_included = extra, self.reduction.scatter
        judged = pooled.studentised(own, least=np.sqrt(pool.variance))
        scores, items = replace(pool, variance=judged.usual.scale**2).misfit(0.0), slice(len(own))
        scores[items] = judged.scores(scores[items] * judged.usual.scale)
        significant = judged.chance(float(scores @ scores), dof) < FALSE_ALARM
        if has_errors and extra and significant and not self.reduction.scatter:
            self.warn_of_scatter(math.sqrt(chi_square / dof), extra)
        return extra if self.reduction.scatter else 0.0

    def warn_of_scatter(self, ratio: float, extra: float) -> None:
        self.warn(
            "excess-scatter",
            f"The items in {self.reduction.owner} scatter {ratio:.3g} times more than their own errors allow, by a "
            f"further {with_unit(extra, self.unit, 2)} each. If they are meant to be one quantity, add scatter=true "
            "inside the brackets to put that into the budget.",
        )

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, message, quantity=self.reduction.owner))
