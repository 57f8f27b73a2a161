"""A fit before its units are known: its formulas parsed, and each name traced to what it stands for."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fitcal.config.document import Key
from fitcal.config.loader import Problems, check_name
from fitcal.config.schema import ColumnSpec, FitSpec
from fitcal.data import lookup
from fitcal.data.lookup import Request
from fitcal.data.table import DataFile
from fitcal.errors import FitcalError, did_you_mean, error, listing, quoted
from fitcal.formulas.compiler import check_names, names_in
from fitcal.formulas.parser import Syntax, parse, parse_own
from fitcal.models import MODELS
from fitcal.models.base import Argument, Model, Output, Recipe, Setup
from fitcal.models.common import ELEVATION
from fitcal.models.registered import load_installed

# What a formula is to a fit. A model's own formulas see its arguments; the user's see the outer names first.
OWN, USER = "own", "user"


@dataclass(frozen=True)
class Written:
    """A parsed formula, with its place in the config and its author."""

    syntax: Syntax
    key: Key
    author: str = USER


@dataclass
class ParsedFit:
    name: str
    key: Key
    spec: FitSpec
    file: DataFile
    model: Model | None
    recipe: Recipe
    columns: dict[str, Request] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    formulas: dict[str, Written] = field(default_factory=dict)  # by role, such as "response" or "given tau"
    outputs: dict[str, Output | None] = field(default_factory=dict)  # None for the user's own
    uncertain: dict[str, str] = field(default_factory=dict)  # the columns that hold another fit's results
    outer: set[str] = field(default_factory=set)

    @property
    def arguments(self) -> dict[str, Argument]:
        return {argument.name: argument for argument in self.model.arguments} if self.model else {}

    @property
    def noise_results(self) -> list[str]:
        noise = self.spec.noise
        estimated = noise.sigma is None and noise.radiometer is None
        return ["sigma"] * estimated + ["drift_length", "white_share"] * noise.correlated

    @property
    def results(self) -> list[str]:
        return [*self.parameters, *self.outputs, *self.noise_results]


def parse_fit(
    name: str, key: Key, spec: FitSpec, file: DataFile, outer: Collection[str], problems: Problems
) -> ParsedFit | None:
    """`outer` names every input, derived quantity and fit. None if the fit has errors."""
    before, parsed = len(problems.found), None
    with problems.at(*key):
        parsed = _Tracer(name, key, spec, file, outer, problems).trace()
    return parsed if len(problems.found) == before else None


def split_name(name: str) -> tuple[str, str | None, str]:
    """The entry of the config, the item and the result: `tip`, `a` and `tau` for `tip[a].tau`."""
    match = re.match(r"([^.\[]*)(?:\[([^\]]*)\])?\.?(.*)", name, re.DOTALL)
    assert match is not None
    return match[1], match[2], match[3]


def fit_of(name: str) -> str:
    return split_name(name)[0]


def request_for(name: str, spec: FitSpec, aliases: tuple[str, ...] = ()) -> Request:
    column = spec.data.columns.get(name) or ColumnSpec.model_validate({})
    table = spec.data.table if column.table is None else column.table
    return Request(
        name,
        column.source,
        table,
        column.unit,
        column.override_unit,
        column.element,
        column.channels,
        aliases,
    )


def _find_model(spec: FitSpec) -> Model | None:
    if (spec.model is None) == (spec.formula is None):
        raise error(
            "needs either model or formula", f"Give one of them. The models are {listing(list(MODELS), 20)}."
        )
    if spec.model is None:
        if spec.response is None or not spec.parameters:
            lacking = "response" if spec.response is None else "parameters"
            raise error(
                f"a formula fit needs {lacking}", "Add response: COLUMN, and parameters: {NAME: START, ...}."
            )
        return None
    if spec.model not in MODELS:
        load_installed(spec.model)
    return MODELS.get(spec.model)


class _Tracer:
    def __init__(
        self, name: str, key: Key, spec: FitSpec, file: DataFile, outer: Collection[str], problems: Problems
    ) -> None:
        self.spec, self.file, self.outer, self.problems, self.key = spec, file, outer, problems, key
        self.model = model = _find_model(spec)
        if model is None and spec.model is not None:
            problem = error(f"unknown model {quoted(spec.model)}", did_you_mean(spec.model, MODELS, "models"))
            raise FitcalError(problems.document.locate(p, (*key, "model")) for p in problem.problems)
        self.known = {c.name: request_for(c.name, spec, c.aliases) for c in model.columns} if model else {}
        self.known |= {name: request_for(name, spec) for name in spec.data.columns if name not in self.known}
        self.present = {
            n for n, request in self.known.items() if n in spec.data.columns or lookup.find(file, request)
        }
        self.in_file = lookup.column_names(file, spec.data.table)
        self.parsed = ParsedFit(name, key, spec, file, model, self.recipe())
        self.lacking: dict[str, set[str]] = {}  # for a given argument, what its outputs still need
        self.visible = {*outer, *self.in_file, *self.present, *spec.parameters, *spec.given}

    def recipe(self) -> Recipe:
        offered = {option.name: option for option in self.model.options} if self.model else {}
        options: dict[str, Any] = {name: option.choices[0] for name, option in offered.items()}
        for name, value in self.spec.options.items():
            with self.problems.at(*self.key, "options", name):
                if name not in offered:
                    raise error(
                        "unknown option", did_you_mean(name, offered, "options") or "This fit has none."
                    )
                options[name] = offered[name].parse(value)
        if self.model is None:
            return Recipe(str(self.spec.formula), "")
        named = frozenset({*self.spec.given, *self.spec.parameters})
        return self.model.recipe(Setup(options, frozenset(self.present), named))

    def trace(self) -> ParsedFit:
        parsed, spec, noise = self.parsed, self.spec, self.spec.noise
        if self.model is not None:
            self.trace_model()
        else:
            parsed.parameters = list(spec.parameters)
            self.user("formula", spec.formula, "formula")
        for name, text in spec.given.items():
            self.user(
                f"given {name}", text, "given", name, before=list(spec.given)[: list(spec.given).index(name)]
            )
        self.user("response", spec.response, "response")
        self.user("where", spec.data.where, "data", "where")
        self.user("sigma", noise.sigma, "noise", "sigma")
        self.user("along", noise.along, "noise", "along")
        for part in ("bandwidth", "time") if noise.radiometer else ():
            self.user(part, getattr(noise.radiometer, part), "noise", "radiometer", part)
        for column, text in noise.abscissa.items():
            self.user(f"abscissa {column}", text, "noise", "abscissa", column)
            self.user(f"column {column}", f"`{column}`", "noise", "abscissa", column)
        for name, derived in spec.derived.items():
            self.user(f"output {name}", derived.formula, "derived", name, results=parsed.results)
            with self.problems.at(*self.key, "derived", name):
                check_name(name)
                if name in parsed.results:
                    raise error("this fit has a result of that name already", "Rename it.")
            parsed.outputs[name] = None
        self.check_parameters()
        for name in spec.data.columns:
            with self.problems.at(*self.key, "data", "columns", name):
                if not lookup.find(self.file, self.known[name]):
                    raise lookup.not_found(self.file, self.known[name])
        return parsed

    def user(
        self,
        role: str,
        text: str | None,
        *key: str,
        before: Collection[str] | None = None,
        results: Collection[str] = (),
    ) -> None:
        """Parse one of the user's formulas. One under `given` sees only the given names `before` it."""
        if text is None:
            return
        parsed = self.parsed
        given = self.spec.given if before is None else before
        with self.problems.at(*self.key, *key):
            syntax = parse(text, self.visible)
            known = {*self.outer, *self.in_file, *self.present, *parsed.parameters, *given, *results}
            for name in names_in(syntax):
                if name in results or (name in self.spec.parameters and name not in parsed.arguments):
                    continue
                if results and name in given:
                    continue
                if name in parsed.recipe.definitions and name not in self.outer:
                    known.add(name)
                    self.own(f"define {name}", parsed.recipe.definitions[name])
                elif request := self.column(name):
                    known.add(name)
                    parsed.columns[name] = request
                elif name in given:
                    continue
                elif name in self.outer or ("." in name and fit_of(name) in self.outer):
                    known.add(name)
                    parsed.outer.add(name)
            check_names(syntax, known)
            parsed.formulas[role] = Written(syntax, (*self.key, *key))

    def column(self, name: str) -> Request | None:
        """Columns come before outer names, but a column that matches only loosely comes after them."""
        if name in self.spec.inputs:
            return None
        if name in self.present:
            return self.known[name]
        request = request_for(name, self.spec)
        if (over := self.spec.data.items) and name.startswith(f"{over}."):
            request = replace(request, source=name.removeprefix(f"{over}."))
        if lookup.find(self.file, request, exact=True):
            return request
        if name in self.outer or name in self.spec.given or name in self.parsed.parameters or "." in name:
            return None
        if name in (ELEVATION.name, *ELEVATION.aliases):
            request = replace(request, aliases=(ELEVATION.name, *ELEVATION.aliases))
        return request if lookup.find(self.file, request) else None

    def trace_model(self) -> None:
        parsed, recipe, spec = self.parsed, self.parsed.recipe, self.spec
        needed = self.own("formula", recipe.formula)
        own_response = recipe.response if spec.response is None else None
        for role, text in (("response", own_response), ("fitted rows", recipe.fitted_rows)):
            needed |= self.own(role, text) if text else set()
        if recipe.noise_shape and own_response and "sigma" in parsed.noise_results:
            self.own("noise shape", recipe.noise_shape)
        if recipe.abscissa:
            self.own("abscissa", recipe.abscissa)
        for extra in recipe.extras:
            for column in extra.needs:
                self.own(f"column {column}", column)
        for name, argument in parsed.arguments.items():
            if name not in needed or name in spec.given:
                continue
            if argument.only_given and (argument.default is None or name in spec.parameters):
                self.problems.add(
                    (*self.key, "given"),
                    f"{name} must be given",
                    f"Add {name}: under given ({argument.meaning}).",
                )
            elif argument.default is None or name in spec.parameters:
                parsed.parameters.append(name)
        used = needed | self.trace_outputs()
        parsed.parameters += [name for name in spec.parameters if name not in parsed.arguments]
        for name, argument in parsed.arguments.items():
            if name in used and name not in spec.given and name not in parsed.parameters and argument.default:
                self.own(f"given {name}", argument.default)
        self.check_named(used)

    def trace_outputs(self) -> set[str]:
        """Keep the outputs whose arguments are all there, and return those arguments."""
        parsed, used = self.parsed, set()
        defaulted = {name for name, argument in parsed.arguments.items() if argument.default is not None}
        for output in parsed.recipe.outputs:
            names = set(self.expand(parse_own(output.formula)))
            there = {*self.spec.given, *defaulted, *parsed.parameters, *parsed.outputs}
            there |= {extra.name for extra in parsed.recipe.extras}
            if lacking := names - there:
                for name in names & self.spec.given.keys():
                    self.lacking.setdefault(name, lacking)
                continue
            parsed.outputs[output.name] = output
            parsed.formulas[f"output {output.name}"] = Written(parse_own(output.formula), self.key, OWN)
            for name in names_in(parse_own(output.formula)):
                if name in parsed.recipe.definitions:
                    parsed.formulas[f"define {name}"] = Written(
                        parse_own(parsed.recipe.definitions[name]), self.key, OWN
                    )
            used |= names
        return used

    def expand(self, syntax: Syntax) -> Iterator[str]:
        definitions = self.parsed.recipe.definitions
        for name in names_in(syntax):
            yield from self.expand(parse_own(definitions[name])) if name in definitions else [name]

    def own(self, role: str, text: str) -> set[str]:
        """Parse one of the model's formulas, claim its columns, and return the arguments that it needs."""
        parsed, needed = self.parsed, set()
        syntax = parse_own(text)
        parsed.formulas[role] = Written(syntax, self.key, OWN)
        for name in names_in(syntax):
            if name in parsed.recipe.definitions:
                needed |= self.own(f"define {name}", parsed.recipe.definitions[name])
            elif name in parsed.arguments:
                needed.add(name)
            elif name in self.known and name not in parsed.columns:
                parsed.columns[name] = self.known[name]
                if name not in self.present:
                    with self.problems.at(*self.key, "data"):
                        raise lookup.not_found(self.file, self.known[name])
        return needed

    def check_named(self, used: set[str]) -> None:
        arguments = self.parsed.arguments
        for section, names in (("given", self.spec.given), ("parameters", self.spec.parameters)):
            for name in names:
                key = (*self.key, section, name)
                if name not in arguments and section == "given":
                    self.problems.add(
                        key,
                        f"the model has no argument {quoted(name)}",
                        did_you_mean(name, arguments, "arguments"),
                    )
                elif (
                    name in arguments
                    and section == "parameters"
                    and name in used
                    and arguments[name].only_given
                ):
                    self.problems.add(key, "the data say nothing about this argument", "Put it under given.")
                elif name in arguments and name not in used:
                    lacking = sorted(self.lacking.get(name, set()) & arguments.keys())
                    mend = (
                        f"Give {' and '.join(lacking)} too."
                        if lacking
                        else f"It is: {arguments[name].meaning}. Remove it, or set the option."
                    )
                    self.problems.add(key, "nothing uses this argument", mend)

    def check_parameters(self) -> None:
        parsed = self.parsed
        roles: Mapping[str, Written] = parsed.formulas
        used = {
            n
            for role, w in roles.items()
            if role == "formula" or role.startswith("given")
            for n in names_in(w.syntax)
        }
        complete = "formula" in roles and all(f"given {name}" in roles for name in self.spec.given)
        for name in self.spec.parameters:
            with self.problems.at(*self.key, "parameters", name):
                check_name(name)
                if name in self.spec.given:
                    raise error("is both given and fitted", "Remove it from given or from parameters.")
                if name in parsed.noise_results or name in parsed.outputs:
                    raise error(
                        f"{parsed.name}.{name} is a result of this fit already", "Rename the parameter."
                    )
                if name not in used and name not in parsed.arguments and complete:
                    hint = (
                        did_you_mean(name, parsed.arguments, "arguments")
                        if self.model
                        else "Remove it, or use it."
                    )
                    raise error("the model does not use this parameter", hint)
        if not parsed.parameters:
            self.problems.add(
                self.key, "every argument is given, so nothing is fitted", "Remove one from given."
            )
