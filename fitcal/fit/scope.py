"""Compiling a fit's formulas, and finding the unit of each of them and of each parameter."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from fitcal import units
from fitcal.config.loader import Problems
from fitcal.data.lookup import Series
from fitcal.data.terms import COLUMN, column_term
from fitcal.errors import FitcalError, error
from fitcal.fit.parameters import written_unit
from fitcal.fit.parsed import Meaning, ParsedFit, measured_column
from fitcal.fit.timing import TIMING, TIMING_UNITS
from fitcal.formulas import by_hand
from fitcal.formulas.compiler import Term, compile_formula, names_in
from fitcal.formulas.expression import Symbol, across_rows, number
from fitcal.formulas.levels import refuse_opacity_in_decibels
from fitcal.formulas.parser import Name, Number, Syntax, parse_own, rewrite, walk
from fitcal.formulas.unit_inference import infer_units
from fitcal.units import ONE, Unit

# A response or a noise that the fit could change would let it shrink its own residuals.
_NOT_FITTED = ("response", "sigma", "bandwidth", "time")


def _depends_on_fitted(role: str, name: str) -> FitcalError:
    return error(f"the {role} may not depend on the fitted {name}", "Give that as an input.")


class FitScope:
    """Compiles a fit's formulas by their roles, each when it is first needed."""

    def __init__(
        self,
        parsed: ParsedFit,
        columns: Mapping[str, Series],
        outer: Mapping[str, Term],
        problems: Problems,
        notes: list[str],
    ) -> None:
        self.parsed, self.outer, self.problems, self.notes = parsed, outer, problems, notes
        self.columns = {name: column_term(Symbol(COLUMN + name), series) for name, series in columns.items()}
        self.results: dict[str, Term] = {}  # besides the parameters, for outputs to use
        self._bare = {
            name
            for name, series in columns.items()
            if series.by_name or (series.unit is None and not series.is_text)
        }
        self._users = {role for role, formula in parsed.formulas.items() if formula.key != parsed.key}
        self._terms: dict[str, Term] = {}
        self._units: dict[str, Unit] = {}
        self._busy: set[str] = set()

    def __contains__(self, role: str) -> bool:
        return role in self.parsed.formulas

    @contextmanager
    def at(self, role: str) -> Iterator[None]:
        """Place an error raised in the block at the formula's line."""
        try:
            yield
        except FitcalError as failure:
            key = self.parsed.formulas[role].key if role in self else self.parsed.key
            raise FitcalError(self.problems.document.locate(p, key) for p in failure.problems) from None

    def term(self, role: str) -> Term:
        if role not in self._terms:
            with self.at(role):
                if role in self._busy:
                    raise error("its unit depends on itself", "Give each parameter its unit.")
                self._busy.add(role)
                try:
                    syntax = self.parsed.formulas[role].syntax
                    self._terms[role] = compile_formula(syntax, partial(self._term_of, role))
                    if role != "where":
                        self._refuse_uncertain_series(self._terms[role])
                    if role == "response":
                        self._make_linear()
                    self._take_as_argument(role)
                except FitcalError:
                    self._terms.pop(role, None)
                    raise
                finally:
                    self._busy.discard(role)
        return self._terms[role]

    def _make_linear(self) -> None:
        """A response in decibels that stands in for a model's power is made linear, as that column would be."""
        term, model = self._terms["response"], self.parsed.model
        if model is not None and units.is_decibel(term.unit):
            column = measured_column(model, self.parsed.recipe)
            if column is not None and column.power:
                self._terms["response"] = compile_formula(parse_own("from_db(x)"), {"x": term}.get)
                self.notes.append(f"{self.parsed.name}: the response is in decibels, and is made linear.")

    def _take_as_argument(self, role: str) -> None:
        """Put what is given for one of the model's arguments in that argument's unit."""
        term, name = self._terms[role], role.removeprefix("given ")
        argument = self.parsed.arguments.get(name) if role.startswith("given ") else None
        term.require_one_temperature("" if argument is None else name)
        if argument is not None:
            refuse_opacity_in_decibels(name, term)
            like = self._like(argument.unit)
            self.convert(role, like.unit, assume=like.by_name)

    def _refuse_uncertain_series(self, term: Term) -> None:
        """Errors are carried row by row, so a function of a whole column would lose them."""
        for function, symbol in across_rows(term.tree):
            name, over = (
                symbol.removeprefix(COLUMN),
                self.parsed.spec.data.items or self.parsed.spec.data.series,
            )
            if name == symbol:
                raise error(
                    f"{function}() takes only columns and exact values here, and {name} is uncertain",
                    f"Move {name} outside the brackets.",
                )
            if name in self.parsed.uncertain:
                raise error(
                    f"{function}() would lose the errors of {name}",
                    f"Put a mean of {over}'s results under derived, and use its name here.",
                )

    def convert(self, role: str, unit: Unit, *, assume: bool = False) -> Term:
        """Put a formula in `unit` from now on. With `assume`, bare numbers and columns are taken to be in it."""
        term = self.term(role)
        if assume and not units.same(unit, ONE) and self.is_bare(role) and not term.is_zero:
            self.notes.append(
                f"{self.parsed.name}: the {role} has no unit and is taken to be in {units.describe(unit)}."
            )
            term = Term(term.tree, unit)
        with self.at(role):
            self._terms[role] = term.converted(unit, "the model" if role == "formula" else "this")
        return self._terms[role]

    def is_bare(self, role: str) -> bool:
        term, names = self.term(role), set(names_in(self.parsed.formulas[role].syntax))
        return units.same(term.unit, ONE) and not term.is_text and (not names or bool(names & self._bare))

    def columns_only(self, role: str) -> Term:
        term = self.term(role)
        if uncertain := sorted(symbol for symbol in term.tree.symbols if not symbol.startswith(COLUMN)):
            with self.at(role):
                raise error(f"{uncertain[0]} is uncertain", "Use only columns and exact values here.")
        return term

    def refuse_fitted(self) -> None:
        """A parameter may also come in by way of a given name."""
        symbols = {f"{self.parsed.name}.{name}" for name in self.parsed.parameters}
        for role in _NOT_FITTED:
            if role in self and (fitted := self.term(role).tree.symbols & symbols):
                with self.at(role):
                    raise _depends_on_fitted(role, min(fitted))

    def parameter_unit(self, name: str) -> Unit:
        if name not in self._units:
            if (argument := self.parsed.arguments.get(name)) is not None:
                self._units[name] = self.unit_of(argument.unit)
            else:
                self._infer_units()
        return self._units[name]

    def unit_of(self, spelled: str) -> Unit:
        """A unit as a model declares it. Where the user's response replaces a column, so does its unit."""
        return self._like(spelled).unit

    def _like(self, spelled: str) -> Term:
        if not spelled.startswith("="):
            return Term(number(1.0), units.parse_unit(spelled))

        def column(name: str) -> Term:
            role = f"define {name}"
            return self.term(role) if role in self else self.columns.get(name) or self.term("response")

        return compile_formula(parse_own(spelled[1:]), column)

    def _argument_unit(self, role: str) -> Unit | None:
        argument = (
            self.parsed.arguments.get(role.removeprefix("given ")) if role.startswith("given ") else None
        )
        return None if argument is None else self.unit_of(argument.unit)

    def _term_of(self, role: str, name: str) -> Term | None:
        """A name in the formula `role`, by the meaning that it was given when that was parsed. None is unknown."""
        parsed = self.parsed
        match parsed.formulas[role].meanings.get(name):
            case Meaning.COLUMN:
                term, syntax = self.columns[name], parsed.formulas[role].syntax
                if (
                    term.by_name
                    and role in self._users
                    and by_hand.converts(syntax, name, term.unit, term.offset)
                ):
                    note = (
                        f"{parsed.name}: the {role} converts {name} by itself, so it gets the bare numbers."
                    )
                    self.notes += [note] * (note not in self.notes)
                    return term.as_written
                return term
            case Meaning.ARGUMENT if name in parsed.parameters:
                if role in _NOT_FITTED:
                    raise _depends_on_fitted(role, f"{parsed.name}.{name}")
                return Term(Symbol(f"{parsed.name}.{name}"), self.parameter_unit(name))
            case Meaning.ARGUMENT if f"given {name}" in self:
                return self.term(f"given {name}")
            case Meaning.DEFINITION:
                return self.term(f"define {name}")
            case Meaning.EXTRA:
                unit = next(extra.unit for extra in parsed.recipe.extras if extra.name == name)
                return Term(Symbol(COLUMN + name), self.unit_of(unit))
            case Meaning.TIMING:
                return Term(Symbol(COLUMN + TIMING + name), self.unit_of(TIMING_UNITS[name]))
            case Meaning.BLIND_SPOT:
                unit = next(spot.unit for spot in parsed.blind_spots.declared if spot.name == name)
                return Term(Symbol(f"{parsed.name}.{name}"), self.unit_of(unit))
            case Meaning.RESPONSE:
                return self.term("response")
            case Meaning.RESULT:
                return self.results[name]
            case Meaning.OUTER:
                return self.outer.get(name)  # an item may lack the column that the others have by this name
        return None

    def _infer_units(self) -> None:
        """Of the parameters that the user has added: as their entries spell them, or as the formulas need them."""
        parsed = self.parsed
        own = [name for name in parsed.parameters if name not in parsed.arguments]
        for name in own:
            with self.problems.at(*parsed.key, "parameters", name):
                if (unit := written_unit(parsed.spec.parameters[name])) is not None:
                    self._units[name] = units.to_working(unit)[0]
        roles = ["formula"] if parsed.model is None else [f"given {name}" for name in parsed.spec.given]
        for role in roles:
            self._infer_from(role, [name for name in own if name not in self._units])
        self._units |= {name: ONE for name in own if name not in self._units}

    def _infer_from(self, role: str, unknown: list[str]) -> None:
        syntax, roles = self._written_out(role)
        if unknown := [name for name in unknown if name in roles]:
            target = self._response_unit() if role == "formula" else self._argument_unit(role)
            if target is None and role == "formula" and self._has_units_only_by_name(syntax, roles):
                target = ONE  # the K of t_air_C says nothing of a response that has no unit
            with self.at(role):
                self._units |= infer_units(
                    syntax, lambda name: self._term_of(roles.get(name, role), name), unknown, target
                )

    def _has_units_only_by_name(self, syntax: Syntax, roles: Mapping[str, str]) -> bool:
        terms = [
            self._term_of(role, name) for name, role in roles.items() if name not in self.parsed.parameters
        ]
        stated = [term.unit for term in terms if term and not term.by_name] + list(self._units.values())
        stated += [n.unit for n in walk(syntax) if isinstance(n, Number) and n.unit is not None and n.value]
        return any(term and term.by_name for term in terms) and all(units.same(unit, ONE) for unit in stated)

    def _written_out(self, role: str) -> tuple[Syntax, dict[str, str]]:
        """A formula in which each given name that hides a parameter is replaced by that name's own formula.

        With it comes, for each name that is left, the role of the formula that the name came from.
        """
        formula, parameters = self.parsed.formulas[role], self.parsed.parameters
        roles = dict.fromkeys(formula.meanings, role)

        def written_out(node: Syntax) -> Syntax | None:
            if not isinstance(node, Name) or node.name in parameters:
                return None
            if formula.meanings.get(node.name) is not Meaning.ARGUMENT:
                return None
            inner, inner_roles = self._written_out(f"given {node.name}")
            if inner_roles.keys().isdisjoint(parameters):
                return None
            roles.update(inner_roles)
            return inner

        return rewrite(formula.syntax, written_out), roles

    def _response_unit(self) -> Unit | None:
        """None for a response of bare columns, which takes its unit from the noise or else the model."""
        if not self.is_bare("response"):
            return self.term("response").unit
        noise = self.term("sigma").unit if "sigma" in self else ONE
        return None if units.equivalent(noise, ONE) else noise
