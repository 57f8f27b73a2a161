"""Building the graph from a config: what each entry uses, in what order they run, and whether their units agree."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

from fitcal.analysis.disks import unsized_disks
from fitcal.analysis.graph import Graph
from fitcal.analysis.inputs import build_inputs
from fitcal.analysis.ordering import leads_to, running_order
from fitcal.campaign import reductions
from fitcal.campaign.fit_to_items import FitToItems
from fitcal.campaign.reductions import Reduction
from fitcal.campaign.repeated import Repeated
from fitcal.config.document import Document
from fitcal.config.loader import Problems, load_config
from fitcal.config.schema import FitSpec
from fitcal.errors import FitcalError, Problem, did_you_mean, error, listing, quoted
from fitcal.fit.arguments import idle_inputs
from fitcal.fit.bind import bind_fit
from fitcal.fit.files import Files
from fitcal.fit.names import parse_fit
from fitcal.fit.parsed import ParsedFit
from fitcal.fit.shaper import Shaper, refuse_steps
from fitcal.formulas.compiler import Term, check_names, compile_formula, names_in
from fitcal.formulas.expression import Symbol
from fitcal.formulas.library import MODEL_ERRORS
from fitcal.formulas.parser import Call, Name, Number, Syntax, call, parse, rewrite
from fitcal.models.base import ANYTHING
from fitcal.quantities.names import fit_of, split_name
from fitcal.quantities.quantity import PHYSICAL, Formula
from fitcal.series.binding import BoundSeries
from fitcal.series.fitting import FitToSeries
from fitcal.series.partners import partners
from fitcal.series.reductions import RowReduction, bind_row_reduction, series_in
from fitcal.storage.folder import written_files


def build_graph(document: Document, out: Path | None = None) -> Graph:
    """Raises one error that lists everything wrong with the config and its data."""
    problems = Problems(document)
    files = Files(document.folder, [] if out is None else written_files(out))
    builder = _Builder(Graph(load_config(document, problems), files), problems)
    builder.build()
    problems.check()
    return builder.graph


class _Builder:
    """Parses every entry, builds the inputs, and then binds each entry once those that it uses have their units."""

    def __init__(self, graph: Graph, problems: Problems) -> None:
        self.graph, self.problems = graph, problems
        self.config = config = graph.config
        self.names = {
            *config.inputs,
            *config.fits,
            *config.series,
            *config.derived,
            *config.broken,
            *MODEL_ERRORS,
        }
        self.shaper = Shaper(graph.files, config, self.names, graph.remarks)
        self.parsed_fits: dict[str, ParsedFit] = {}
        self.repeated: dict[str, Repeated] = {}
        self.later: dict[str, set[str]] = {}  # for a fit to items, the entries that it names and that use it
        self.series: dict[str, BoundSeries] = {}
        self.formulas: dict[str, Syntax] = {}
        self.scope: dict[str, Term] = {}  # for a repeated fit, FIT.NAME stands for any one item's

    def build(self) -> None:
        graph = self.graph
        for name, spec in self.config.fits.items():
            with self.problems.at("fits", name):
                self.parse_fit(name, spec)
        for name, entry in self.config.series.items():
            if series := BoundSeries.parse(name, entry, self.shaper, self.problems):
                self.series[name], graph.uses[name] = series, series.outer
        for name in self.config.derived:
            with self.problems.at("derived", name):
                self.parse_derived(name)
        of_items = {name: made for fit in self.repeated.values() for name, made in fit.shared.items()}
        self.scope = build_inputs(graph, of_items, self.problems)
        for name in self.order():
            with self.problems.at(self.graph.section(name), name):
                self.bind(name)
        if self.problems.found:
            return
        for name in self.config.settings.corner:
            if self.term(name) is None or self.is_of_each_item(name):
                self.problems.add(("corner",), f"unknown name {quoted(name)}", did_you_mean(name, self.scope))
        for name in (name for name in self.config.settings.answers if self.term(name) is None):
            self.problems.add(("answers",), f"unknown name {quoted(name)}", did_you_mean(name, self.scope))
        unused = set(graph.inputs).difference(*graph.uses.values())
        # A slip in an override would add an input that nothing uses, and leave every result as it was.
        for name in sorted(name for name in unused if f"inputs.{name}" in self.config.document.added):
            self.problems.add(
                ("inputs", name), "there is no such input", did_you_mean(name, graph.inputs.keys() - {name})
            )
        for parsed in self.parsed_fits.values():
            graph.remarks.warnings += idle_inputs(parsed, unused)
        graph.remarks.warnings += unsized_disks(graph, self.formulas, self.term)

    def parse_fit(self, name: str, spec: FitSpec) -> None:
        graph, problems = self.graph, self.problems
        if spec.inputs and not spec.each:
            raise error(
                "only a repeated fit has inputs of its own", "Add each:, or move them to the top level."
            )
        if spec.shared and (not spec.each or spec.data.items is not None):
            mend = (
                "Fit without each, or make the first fit the joint one."
                if spec.each
                else "Add each:, or remove shared."
            )
            raise error("only the items of a repeated fit to a table can share parameters", mend)
        if (over := spec.data.series) is not None:
            if over not in {*self.config.series, *self.config.broken}:
                raise error(
                    f"{quoted(over)} is not a series", did_you_mean(over, self.config.series, "series")
                )
            refuse_steps(spec.data, "series")
            self.parse_later(name, spec, over)
        elif spec.data.items is not None:
            if spec.inputs or spec.data.file is not None or spec.data.values is not None:
                raise error("items cannot go with file, values or inputs", "Remove those, or items.")
            refuse_steps(spec.data, "items")
            if any(each.column is None for each in spec.each):
                raise error("a fit to items is repeated only over their keys", "Write each: KEY.")
            self.parse_fit_to_items(name, spec, spec.data.items)
        elif spec.each:
            self.repeated[name] = repeated = Repeated.of(name, self.shaper, problems)
            repeated.parse(problems)
            if repeated.parsed is not None:
                self.parsed_fits[name], graph.uses[name] = repeated.parsed, repeated.uses
        else:
            with problems.at("fits", name, "data"):
                file, spec = self.shaper.open(name, spec)
                if parsed := parse_fit(name, ("fits", name), spec, file, self.names, problems):
                    self.parsed_fits[name], graph.uses[name] = parsed, parsed.outer

    def parse_fit_to_items(self, name: str, spec: FitSpec, over: str) -> None:
        candidates = [each for each, other in self.config.fits.items() if other.each]
        if over not in candidates and over not in self.config.broken:
            raise error(
                f"{quoted(over)} is not a repeated fit", did_you_mean(over, candidates, "repeated fits")
            )
        self.parse_later(name, spec, over)

    def parse_later(self, name: str, spec: FitSpec, over: str) -> None:
        """A fit's columns are known only once the entry that it is `over` is bound, so here any word may be a name."""
        noise = spec.noise
        texts = [
            spec.formula,
            spec.response,
            spec.data.where,
            noise.sigma,
            *spec.given.values(),
            *noise.abscissa.values(),
        ]
        texts += [derived.formula for derived in spec.derived.values()]
        used = {
            n
            for text in texts
            if text
            for n in names_in(parse(text, self.names))
            if fit_of(n) in self.names - {name}
        }
        self.graph.uses[name] = {over, *used}

    def parse_derived(self, name: str) -> None:
        syntax = parse(self.config.derived[name].formula, self.names)
        reductions.refuse_other_kinds(
            syntax, [fit for fit, spec in self.config.fits.items() if spec.each] + list(self.config.series)
        )
        plain = rewrite(syntax, _without_reduction)
        used = {n for n in names_in(plain) if fit_of(n) in self.names}
        results = {f"{fit}.{result}" for fit in self.parsed_fits for result in self.results_of(fit)}
        check_names(plain, self.names | results | used)
        if any(fit_of(n) in self.config.series for n in used):
            # A condition on its rows may use the config's quantities.
            used |= {n for n in names_in(syntax) if fit_of(n) in self.names - {name}}
        self.formulas[name], self.graph.uses[name] = syntax, used

    def results_of(self, fit: str) -> list[str]:
        return (
            [*self.repeated[fit].results, *self.repeated[fit].job.spec.shared]
            if fit in self.repeated
            else self.parsed_fits[fit].results
        )

    def order(self) -> list[str]:
        """As in the file, except that a quantity comes after all that it uses."""
        sections = (section for section in self.config.document.data.values() if isinstance(section, dict))
        uses = self.graph.uses
        needs = {
            n: sorted({fit_of(u) for u in uses[n]} & uses.keys()) for s in sections for n in s if n in uses
        }
        # A word in a fit to items may yet prove to be a column or a parameter, and then closes no circle.
        for name, spec in self.config.fits.items():
            if (over := spec.data.items or spec.data.series) is not None and name in needs:
                self.later[name] = {u for u in needs[name] if u != over and leads_to(needs, u, name)}
                needs[name] = [u for u in needs[name] if u not in self.later[name]]
        ordered, cycles = running_order(needs)
        for cycle in cycles:
            self.refuse_cycle(cycle)
        return ordered

    def refuse_cycle(self, cycle: list[str]) -> None:
        mend = "Break the circle: one of them must not use the next."
        self.problems.add((self.graph.section(cycle[0]), cycle[0]), f"a cycle: {' -> '.join(cycle)}", mend)

    def refuse_late_cycles(self, name: str, parsed: ParsedFit) -> None:
        """Those that show only once a fit to items or to a series is `parsed`, and its words prove to be entries."""
        for other in sorted(self.later[name] & {fit_of(used) for used in parsed.outer}):
            self.refuse_cycle([name, other, name])

    def wrong_results(self, name: str) -> Iterator[Problem]:
        """Each `FIT.NAME` or `FIT[KEY].NAME` that an entry uses, and that the fit does not give."""
        for used in sorted(self.graph.uses[name]):
            fit, key, result = split_name(used)
            if fit in self.parsed_fits and result not in self.results_of(fit):
                results = [f"{fit}.{r}" for r in self.results_of(fit)]
                hint = (
                    did_you_mean(f"{fit}.{result}", results, "results")
                    if result
                    else f"Name one: {listing(results)}."
                )
                yield Problem(f"{quoted(used)} is not a result of the fit {fit}", hint)
            elif key is not None and fit in self.repeated and result in self.repeated[fit].job.spec.shared:
                yield Problem(f"the items of {fit} share {result}", f"Write {fit}.{result}.")
            elif fit in self.config.series:
                if (
                    fit in self.series
                    and name in self.config.derived
                    and result not in self.series[fit].names
                ):
                    names = [f"{fit}.{n}" for n in self.series[fit].names]
                    yield Problem(f"{quoted(used)} is not in the series {fit}", did_you_mean(used, names))
                elif name not in self.config.derived:
                    yield _each_row(used, fit)
            elif fit != used and fit not in {*self.config.fits, *self.config.broken}:
                failed = fit in self.config.inputs and fit not in self.scope  # it has its own error
                if used not in self.graph.inputs and not failed:
                    only = " Only a planet or the Moon has a diameter." * (result == "diameter")
                    yield Problem(f"unknown name {quoted(used)}", f"{fit} is not a fit.{only}")
            elif (
                key is not None
                and fit in self.parsed_fits
                and key not in (keys := getattr(self.repeated.get(fit), "keys", ()))
            ):
                yield Problem(
                    f"{fit} has no item {quoted(key)}",
                    did_you_mean(key, keys, "keys") or "It is not repeated.",
                )

    def term(self, name: str) -> Term | None:
        fit, key, result = split_name(name)
        if fit in self.series and fit in self.graph.steps:
            return self.series[fit].term(result)
        if key is None:
            return self.scope.get(name)
        known = fit in self.repeated and key in self.repeated[fit].keys and f"{fit}.{result}" in self.scope
        return Term(Symbol(name), self.scope[f"{fit}.{result}"].unit) if known else None

    def is_of_each_item(self, name: str) -> bool:
        fit, _, result = split_name(name)
        return (
            name in self.scope and fit in self.repeated and result not in self.repeated[fit].job.spec.shared
        )

    def term_beside_rows(self, name: str) -> Term | None:
        """A name in a mean, other than those of the series that it is over."""
        return self.single_term(name) if fit_of(name) in self.series else self.term(name)

    def single_term(self, name: str) -> Term | None:
        """A name that must have one value."""
        if fit_of(name) in self.series:
            raise FitcalError([_each_row(name, fit_of(name))])
        if self.is_of_each_item(name):
            fit = fit_of(name)
            first = self.repeated[fit].items.found[0].key
            mend = f"Name one, as in {fit}[{first}].{split_name(name)[2]}, or put mean({name}) under derived."
            raise error(f"{name} has a value for each item", mend)
        return self.term(name)

    def bind(self, name: str) -> None:
        graph, spec, to_items = self.graph, self.config.fits.get(name), None
        if spec is not None and spec.data.items is not None:
            if spec.data.items not in graph.steps:
                return
            to_items = FitToItems(name, spec, self.repeated[spec.data.items], frozenset(self.names))
            if (parsed := to_items.trial(self.problems)) is None:
                return
            self.parsed_fits[name], graph.uses[name] = parsed, parsed.outer
            self.refuse_late_cycles(name, parsed)
        if spec is not None and spec.data.series is not None and not self.parse_fit_to_series(name, spec):
            return
        if wrong := list(self.wrong_results(name)):
            raise FitcalError(wrong)
        if any(self.term(used) is None for used in graph.uses[name]):
            return  # it uses a broken entry, so it cannot be unit-checked, and needs no error of its own
        if name in self.series:
            if self.series[name].bind(self.term, self.problems):
                self.require_partners(self.series[name], graph.uses[name])
                graph.steps[name] = self.series[name]
            return
        if spec is None:
            self.bind_derived(name)
            return
        find = self.term if name in self.repeated else self.single_term
        outer = {used: term for used in graph.uses[name] if (term := find(used)) is not None}
        if name in graph.to_series:
            graph.to_series[name].outer = outer
        results: dict[str, Term] = {}
        if name in self.repeated:
            if results := self.repeated[name].bind(outer, self.problems):
                graph.steps[name] = self.repeated[name]
        elif fit := bind_fit(self.parsed_fits[name], outer, self.problems):
            results = fit.results if to_items is None else to_items.adopt(fit, outer)
            graph.steps[name] = to_items or fit
            self.repeated |= {name: to_items.groups} if to_items and to_items.groups else {}
        self.scope |= {f"{name}.{result}": term for result, term in results.items()}

    def parse_fit_to_series(self, name: str, spec: FitSpec) -> bool:
        """Whether it could be parsed, on stand-ins for the series' results."""
        graph, over = self.graph, str(spec.data.series)
        if over not in graph.steps:
            return False
        graph.to_series[name] = to_series = FitToSeries(name, self.series[over], self.shaper, spec)
        parsed, repeated = to_series.parse(self.problems)
        if parsed is None:
            return False
        self.parsed_fits[name], graph.uses[name] = parsed, repeated.uses if repeated else parsed.outer
        self.repeated |= {name: repeated} if repeated else {}
        self.refuse_late_cycles(name, parsed)
        return True

    def require_partners(self, series: BoundSeries, used: Iterable[str]) -> None:
        """Each row needs an item of every repeated fit whose results are `used` with no key."""
        for fit in {fit_of(name) for name in used if self.is_of_each_item(name)}:
            series.partners[fit] = partners(series, self.repeated[fit], self.config.fits[fit])

    def bind_derived(self, name: str) -> None:
        """Each mean over items or rows in the formula becomes a step of its own, `NAME#1` and so on."""
        graph, count = self.graph, itertools.count(1)

        def as_step(node: Syntax) -> Syntax | None:
            if not _reduces(node):
                return None
            node = replace(node, arguments=tuple(rewrite(argument, as_step) for argument in node.arguments))
            symbol = f"{name}#{next(count)}"
            reduction: Reduction | RowReduction
            if series := series_in(node, self.series):
                reduction = bind_row_reduction(name, node, series, self.term_beside_rows)
                self.require_partners(series, names_in(node))
            else:
                reduction = reductions.bind_reduction(name, node, self.repeated, self.term_beside_rows)
            graph.steps[symbol] = reduction
            graph.uses[symbol] = graph.uses[name]
            self.scope[symbol] = Term(Symbol(symbol), reduction.term.unit)
            return Name(symbol)

        syntax = rewrite(self.formulas[name], as_step)
        physical = PHYSICAL.get(getattr(syntax, "function", ""), ANYTHING)
        formula = Formula.of(
            compile_formula(syntax, self.single_term), self.config.derived[name].unit, physical
        )
        graph.steps[name], self.scope[name] = formula, formula.reference(name)


def _each_row(name: str, series: str) -> Problem:
    mend = (
        f"Put mean({name}) or median({name}) under derived, or fit the rows with data: {{series: {series}}}."
    )
    return Problem(f"{name} has a value for each row", mend)


def _reduces(node: Syntax) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in reductions.KINDS


def _without_reduction(node: Syntax) -> Syntax | None:
    """A plain function of a mean's formula, whose names can be checked as any others."""
    if not _reduces(node):
        return None
    return call("abs", rewrite(node.arguments[0], _without_reduction) if node.arguments else Number(0))
