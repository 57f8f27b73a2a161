"""The first stage of a fit: parsing its formulas, and settling what each name in them stands for.

One word may be a column, an argument of the model and an input all at once. `_Parser.model_meaning` and
`_Parser.user_meaning` hold the rules, and later stages only look up what they decided.
"""

import re
from collections import ChainMap
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from fitcal.config.document import Key
from fitcal.config.loader import Problems, check_name
from fitcal.config.schema import FitSpec
from fitcal.data import lookup
from fitcal.data.lookup import Request
from fitcal.data.table import DataFile
from fitcal.errors import FitcalError, did_you_mean, error, listing, quoted
from fitcal.fit.arguments import check_arguments, check_parameters
from fitcal.fit.blind_spots import DISTURBED, settle
from fitcal.fit.idle_diode import diode_is_idle
from fitcal.fit.parsed import Meaning, ParsedFit, ParsedFormula, request_for
from fitcal.fit.timing import TIMING_UNITS, read_clock
from fitcal.formulas.compiler import check_names, names_in
from fitcal.formulas.parser import parse, parse_own
from fitcal.models import MODELS
from fitcal.models.base import Model, Recipe, Setup
from fitcal.models.common import ELEVATION, TIME
from fitcal.models.registered import load_installed
from fitcal.quantities.names import fit_of


def parse_fit(
    name: str, key: Key, spec: FitSpec, file: DataFile, outer: Collection[str], problems: Problems
) -> ParsedFit | None:
    """`outer` names every input, derived quantity and fit. None if the fit has errors."""
    before, parsed = len(problems.found), None
    with problems.at(*key):
        parsed = _Parser(name, key, spec, file, outer, problems).parse()
        if len(problems.found) == before and diode_is_idle(parsed, problems):
            parsed = _Parser(name, key, spec, file, outer, problems, unused="diode").parse()
    return parsed if len(problems.found) == before else None


def find_model(spec: FitSpec) -> Model | None:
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


class _Parser:
    def __init__(
        self,
        name: str,
        key: Key,
        spec: FitSpec,
        file: DataFile,
        outer: Collection[str],
        problems: Problems,
        unused: str = "",
    ) -> None:
        self.unused = unused  # a column of the file that the model is to do without
        self.spec, self.file, self.outer, self.problems, self.key = spec, file, outer, problems, key
        self.model = model = find_model(spec)
        if model is None and spec.model is not None:
            problem = error(f"unknown model {quoted(spec.model)}", did_you_mean(spec.model, MODELS, "models"))
            raise FitcalError(problems.document.locate(p, (*key, "model")) for p in problem.problems)
        # The columns that the model or the config declares, and those of them that the file has.
        self.declared = (
            {c.name: request_for(c.name, spec, (*c.aliases, c.name)) for c in model.columns} if model else {}
        )
        self.declared |= {n: request_for(n, spec) for n in spec.data.columns if n not in self.declared}
        self.present = {
            n for n, request in self.declared.items() if n in spec.data.columns or lookup.find(file, request)
        }
        in_file = (table.names for table in lookup.tables_of(file, spec.data.one_table))
        self.visible = ChainMap(dict.fromkeys([*outer, *self.present]), *in_file)
        self.parsed = ParsedFit(name, key, spec, file, model, self.recipe())
        self.add_blind_spots()
        self.arguments = self.parsed.arguments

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
        return self.model.recipe(
            Setup(options, frozenset(self.present - {self.unused}), named, frozenset(self.spec.parameters))
        )

    def add_blind_spots(self) -> None:
        """A parameter that the formulas under `given` use is the user's own, though a blind spot has its name."""
        parsed, spec, spots = self.parsed, self.spec, self.parsed.recipe.blind_spots
        own = set(re.findall(r"\w+", " ".join(spec.given.values())))
        named = {spot.name for spot in spots} & (spec.given.keys() | (spec.parameters.keys() - own))
        spots = [spot for spot in spots if spot.name in named or spot.name not in spec.parameters]
        if spots and (named or spec.blind_spots is not None or not spec.each):
            found = (pair for name in self.present for pair in lookup.find(self.file, self.declared[name]))
            rows = max((len(table.lines) for table, _ in found), default=0)
            parsed.clock = read_clock(self.file, request_for(TIME.name, spec, TIME.aliases), rows)
        parsed.blind_spots = settle(
            spots, named, spec, self.key, self.problems, timed=parsed.clock is not None
        )
        self.undisturbed, parsed.recipe = parsed.recipe, parsed.blind_spots.entered(parsed.recipe)

    def parse(self) -> ParsedFit:
        parsed, spec, noise = self.parsed, self.spec, self.spec.noise
        if self.model is not None:
            self.add_model()
        else:
            parsed.parameters = list(spec.parameters)
            self.add_user_formula("formula", spec.formula, "formula")
        for name, text in spec.given.items():
            self.add_user_formula(f"given {name}", text, "given", name)
        self.add_user_formula("response", spec.response, "response")
        self.add_user_formula("where", spec.data.where, "data", "where")
        self.add_user_formula("sigma", noise.sigma, "noise", "sigma")
        self.add_user_formula("along", noise.along, "noise", "along")
        for part in ("bandwidth", "time") if noise.radiometer else ():
            self.add_user_formula(part, getattr(noise.radiometer, part), "noise", "radiometer", part)
        for column, text in noise.abscissa.items():
            self.add_user_formula(f"abscissa {column}", text, "noise", "abscissa", column)
            self.add_user_formula(f"column {column}", f"`{column}`", "noise", "abscissa", column)
        for name, derived in spec.derived.items():
            self.add_user_formula(f"output {name}", derived.formula, "derived", name)
            with self.problems.at(*self.key, "derived", name):
                check_name(name)
                if name in parsed.results:
                    raise error("this fit has a result of that name already", "Rename it.")
            parsed.outputs[name] = None
        check_parameters(parsed, self.problems)
        for name in spec.data.columns:
            with self.problems.at(*self.key, "data", "columns", name):
                if not lookup.find(self.file, self.declared[name]):
                    raise lookup.not_found(self.file, self.declared[name])
        for name, request in parsed.columns.items() if spec.data.series else ():
            for _, found in lookup.find(self.file, request):
                parsed.uncertain |= {name: found.name} if found.moves is not None else {}
        return parsed

    def model_meaning(self, name: str, role: str) -> Meaning | None:
        """A model's own formulas see nothing outside the fit."""
        recipe = self.parsed.recipe
        if role.startswith("output ") and name in self.parsed.outputs:
            return Meaning.RESULT
        if role == DISTURBED and any(sized.name == name for sized in self.parsed.blind_spots.sized):
            return Meaning.BLIND_SPOT
        if name in TIMING_UNITS and recipe.blind_spots:
            return Meaning.TIMING
        if name in recipe.definitions:
            return Meaning.DEFINITION
        if name in self.arguments:
            return Meaning.ARGUMENT
        if any(extra.name == name for extra in recipe.extras):
            return Meaning.EXTRA
        if name in self.declared:
            return Meaning.COLUMN
        return Meaning.RESPONSE if name == "response" else None

    def user_meaning(self, name: str, role: str) -> Meaning | None:
        """The first rule that applies decides."""
        parsed, spec = self.parsed, self.spec
        if role.startswith("output "):
            # A fit's `derived` is about that fit, so its own names come first.
            if name in parsed.outputs or name in parsed.noise_results:
                return Meaning.RESULT
            if name in parsed.parameters or name in spec.given or f"given {name}" in parsed.formulas:
                return Meaning.ARGUMENT
        elif name in spec.inputs:
            return Meaning.OUTER
        if name in spec.parameters and name not in self.arguments:
            return Meaning.ARGUMENT
        is_column = self.column(name) is not None
        is_outer = name in self.outer or ("." in name and fit_of(name) in self.outer)
        if name in self.given_before(role) and not is_column:
            # Once `t_atm: t_atm - 10 K` has brought the input into the fit, the word goes on meaning the input.
            return Meaning.OUTER if name in self.arguments and name in parsed.outer else Meaning.ARGUMENT
        if name in parsed.recipe.definitions and (is_column or not is_outer):
            return Meaning.DEFINITION
        if is_column:
            return Meaning.COLUMN
        if is_outer:
            return Meaning.OUTER
        return Meaning.ARGUMENT if name in parsed.parameters else None

    def given_before(self, role: str) -> list[str]:
        """An entry under `given` sees only those above it, so that `t_atm: t_atm` means the outer one."""
        given = list(self.spec.given)
        return given[: given.index(role.removeprefix("given "))] if role.startswith("given ") else given

    def column(self, name: str) -> Request | None:
        """A column that matches only loosely, as `El` does `elevation`, gives way to any other meaning."""
        if name in self.spec.inputs:
            return None
        if name in self.present:
            return self.declared[name]
        request = request_for(name, self.spec)
        if (over := self.spec.data.items or self.spec.data.series) and name.startswith(f"{over}."):
            request = replace(request, source=name.removeprefix(f"{over}."))
        if lookup.find(self.file, request, exact=True):
            return request
        if name in self.outer or name in self.spec.given or name in self.parsed.parameters or "." in name:
            return None
        if name in (ELEVATION.name, *ELEVATION.aliases):
            request = replace(request, aliases=(ELEVATION.name, *ELEVATION.aliases))
        return request if lookup.find(self.file, request) else None

    def add_user_formula(self, role: str, text: str | None, *key: str) -> None:
        """Parse one of the user's formulas, and claim the columns and outer names that it uses."""
        if text is None:
            return
        parsed = self.parsed
        with self.problems.at(*self.key, *key):
            syntax = parse(
                text, self.visible.new_child(dict.fromkeys([*self.spec.parameters, *self.spec.given]))
            )
            meanings = {name: m for name in names_in(syntax) if (m := self.user_meaning(name, role))}
            for name, meaning in meanings.items():
                if meaning is Meaning.DEFINITION:
                    self.add_model_formula(f"define {name}", parsed.recipe.definitions[name])
                elif meaning is Meaning.COLUMN and (request := self.column(name)):
                    parsed.columns[name] = request
                elif meaning is Meaning.OUTER:
                    parsed.outer.add(name)
            own = parsed.results if role.startswith("output ") else parsed.parameters
            check_names(
                syntax, self.visible.new_child(dict.fromkeys([*meanings, *own, *self.given_before(role)]))
            )
            parsed.formulas[role] = ParsedFormula(syntax, (*self.key, *key), meanings)

    def add_model_formula(self, role: str, text: str) -> set[str]:
        """Parse one of the model's formulas, claim its columns, and return the arguments that it needs."""
        parsed, syntax, needed = self.parsed, parse_own(text), set()
        meanings = {name: m for name in names_in(syntax) if (m := self.model_meaning(name, role))}
        parsed.formulas[role] = ParsedFormula(syntax, self.key, meanings)
        for name, meaning in meanings.items():
            if meaning is Meaning.DEFINITION:
                needed |= self.add_model_formula(f"define {name}", parsed.recipe.definitions[name])
            elif meaning is Meaning.ARGUMENT:
                needed.add(name)
            elif meaning is Meaning.COLUMN and name not in parsed.columns:
                parsed.columns[name] = self.declared[name]
                if name not in self.present:
                    with self.problems.at(*self.key, "data"):
                        raise lookup.not_found(self.file, self.declared[name])
        return needed

    def add_model(self) -> None:
        """Add the recipe's formulas, and settle which of its arguments are fitted."""
        parsed, recipe, spec = self.parsed, self.parsed.recipe, self.spec
        needed = self.add_model_formula("formula", recipe.formula)
        own_response = recipe.response if spec.response is None else None
        remainder = recipe.remainder.formula if recipe.remainder else None
        for role, text in (
            ("response", own_response),
            ("fitted rows", recipe.fitted_rows),
            ("remainder", remainder),
        ):
            needed |= self.add_model_formula(role, text) if text else set()
        if recipe.noise_shape and own_response and parsed.estimates_noise:
            self.add_model_formula("noise shape", recipe.noise_shape)
        if parsed.blind_spots.sized:
            plain = self.undisturbed
            self.add_model_formula(
                DISTURBED, parsed.blind_spots.formula(plain.formula, plain, disturbed=True)
            )
        for index, shape in enumerate(recipe.other_shapes):
            self.add_model_formula(f"shape {index}", shape.formula)
        for label, text in () if spec.each else recipe.parts.items():
            self.add_model_formula(f"part {label}", text)
        if recipe.abscissa:
            self.add_model_formula("abscissa", recipe.abscissa)
        for column in (column for extra in recipe.extras for column in extra.needs):
            self.add_model_formula(f"column {column}", column)
        for name, argument in self.arguments.items():
            if (
                name not in needed
                or name in spec.given
                or not (argument.default is None or name in spec.parameters)
            ):
                continue
            if argument.only_given:
                mend = f"Add {name}: under given ({argument.meaning})."
                self.problems.add((*self.key, "given"), f"{name} must be given", mend)
            else:
                parsed.parameters.append(name)
        of_outputs, lacking = self.add_outputs()
        used = needed | of_outputs
        parsed.parameters += [name for name in spec.parameters if name not in self.arguments]
        for name, argument in self.arguments.items():
            if name in used and name not in spec.given and name not in parsed.parameters and argument.default:
                self.add_model_formula(f"given {name}", argument.default)
            if name in used and argument.unit.startswith("="):
                for word in recipe.definitions.keys() & set(names_in(parse_own(argument.unit[1:]))):
                    self.add_model_formula(f"define {word}", recipe.definitions[word])
        check_arguments(parsed, used, lacking, self.problems)

    def add_outputs(self) -> tuple[set[str], dict[str, set[str]]]:
        """Keep the model's outputs whose arguments are all there.

        Returns those arguments and, for each given one, what an output that was left out would have needed too.
        """
        parsed, used, lacking = self.parsed, set(), dict[str, set[str]]()
        there = {*self.spec.given, *parsed.parameters, *(extra.name for extra in parsed.recipe.extras)}
        there |= {name for name, argument in self.arguments.items() if argument.default is not None}
        for output in parsed.recipe.outputs:
            names = set(self.names_within(output.formula))
            if absent := names - there - parsed.outputs.keys():
                lacking = dict.fromkeys(names & self.spec.given.keys(), absent) | lacking
            else:
                self.add_model_formula(f"output {output.name}", output.formula)
                parsed.outputs[output.name] = output
                used |= names
        return used, lacking

    def names_within(self, text: str) -> Iterator[str]:
        """Those of one of the model's formulas, with its definitions written out."""
        definitions = self.parsed.recipe.definitions
        for name in names_in(parse_own(text)):
            yield from self.names_within(definitions[name]) if name in definitions else [name]
