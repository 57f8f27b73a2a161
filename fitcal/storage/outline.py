"""What a resolved config says of its entries: what each quantity is, and what each entry uses.

It reads only the config as it is stored, so it serves the results of any release.
"""

import graphlib
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

from fitcal.errors import FitcalError
from fitcal.formulas.library import MODEL_ERRORS
from fitcal.models import MODELS
from fitcal.models.base import Model, Recipe, Setup
from fitcal.physics.flux import SCALES, find_scale
from fitcal.quantities.names import split_name

SECTIONS = ("inputs", "fits", "series", "derived")
# How a description begins if nobody has put the quantity into words.
UNWORDED = ("an input", "a parameter of ", "given by ")
OF_THE_NOISE = {
    "sigma": "noise of one reading",
    "noise_sigma": "noise of one reading",
    "drift_length": "how long the noise stays correlated",
    "white_share": "share of the noise's variance that is not correlated",
}
_MEANS = ("mean", "weighted_mean", "median")
_NO_FORMULA = frozenset(
    {"file", "values", "model", "options", "each", "unit", "description", "source", "result"}
)


def _mapping(entry: Any, key: str = "") -> Mapping[str, Any]:
    """An entry that may be written as the bare value of one `key`."""
    return entry if isinstance(entry, Mapping) else {} if entry is None else {key: entry}


def _plain(meaning: str) -> str:
    """A model's meaning, less its article and any remark in brackets at its end."""
    return re.sub(r"^the | \((?:[^()]|\(\))*\)$", "", meaning)


class Outline:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.sections = {section: _mapping(config.get(section)) for section in SECTIONS}
        self._meanings: dict[str, dict[str, str]] = {}

    @cached_property
    def without_tables(self) -> dict[str, Any]:
        """The fits and series as a config, less any table that is written out in it."""

        def light(entry: Any) -> Any:
            data = _mapping(_mapping(entry).get("data"), "file")
            return {**_mapping(entry), "data": {key: value for key, value in data.items() if key != "values"}}

        return {
            part: {n: light(entry) for n, entry in self.sections[part].items()} for part in ("fits", "series")
        }

    def entry(self, name: str) -> Mapping[str, Any]:
        """That of a fit or a series."""
        return _mapping(self.sections["fits"].get(name) or self.sections["series"].get(name))

    def model(self, fit: str) -> Model | None:
        return MODELS.get(self.entry(fit).get("model", ""))

    def describe(self, name: str) -> str:
        """What a quantity is: the config's `description`, or else what its model calls it."""
        owner, _, result = split_name(name)
        if name in self.sections["derived"]:
            return self._derived(name, self.sections["derived"][name], self.sections["fits"])
        if not (entry := self.entry(owner)):
            return self._input(name, _mapping(self.sections["inputs"].get(name)), self.sections["fits"])
        if result in (derived := _mapping(entry.get("derived"))):
            return self._derived(result, derived[result], {})
        if result in (inputs := _mapping(entry.get("inputs"))):
            return self._input(result, _mapping(inputs[result]), {owner: entry})
        if words := _mapping(_mapping(entry.get("parameters")).get(result)).get("description"):
            return str(words)
        if result in self.meanings(owner):
            return self.meanings(owner)[result]
        if result in OF_THE_NOISE and result not in _mapping(entry.get("parameters")):
            return OF_THE_NOISE[result]
        return f"a parameter of {entry.get('formula') or entry.get('model')}"

    def words(self, name: str) -> str:
        """`describe`, or nothing if that is only a formula."""
        return "" if (description := self.describe(name)).startswith(UNWORDED) else description

    def meanings(self, fit: str) -> dict[str, str]:
        """Of the arguments, blind spots and outputs of a fit's model."""
        if fit not in self._meanings:
            self._meanings[fit] = found = dict[str, str]()
            if model := self.model(fit):
                found |= {argument.name: _plain(argument.meaning) for argument in model.arguments}
            for recipe in self.recipes(fit):
                found |= {
                    spot.name: _plain(spot.meaning) for spot in recipe.blind_spots if spot.name not in found
                }
                found |= {output.name: _plain(output.meaning) for output in recipe.outputs}
        return self._meanings[fit]

    def recipes(self, fit: str) -> Iterator[Recipe]:
        """Those that a fit's model may have had. Which it was depends on the columns of its table."""
        if model := self.model(fit):
            for setup in _setups(model, self.entry(fit)):
                with suppress(FitcalError):
                    yield model.recipe(setup)

    def _as_given(self, name: str, fits: Mapping[str, Any]) -> str | None:
        """The meaning of the first argument of these `fits` that is given as just this quantity."""
        for fit, entry in fits.items():
            for argument, formula in _mapping(_mapping(entry).get("given")).items():
                if str(formula).strip() == name and argument in self.meanings(fit):
                    return self.meanings(fit)[argument]
        return None

    def _input(self, name: str, entry: Mapping[str, Any], fits: Mapping[str, Any]) -> str:
        if entry.get("description"):
            return str(entry["description"])
        if "source" in entry:
            scale = SCALES.get(find_scale(str(entry.get("scale"))) or "")
            return f"flux density of {entry['source']}" + (
                f", on the scale of {scale.title}" if scale else ""
            )
        if "result" in entry:
            return self._as_given(name, fits) or f"{entry.get('name')} of an earlier run"
        return self._as_given(name, fits) or (
            _plain(MODEL_ERRORS[name][1]) if name in MODEL_ERRORS else "an input"
        )

    def _derived(self, name: str, written: Any, fits: Mapping[str, Any]) -> str:
        entry = _mapping(written, "formula")
        formula = " ".join(str(entry.get("formula")).split())
        if words := entry.get("description") or self._as_given(name, fits):
            return str(words)
        mean = re.fullmatch(rf"({'|'.join(_MEANS)})\((\w+\.\w+)(?:, ?scatter ?= ?\w+)?\)", formula)
        if mean and (words := self.words(mean[2])):
            return f"{mean[1].replace('_', ' ')} {words}"
        return f"given by {formula}"

    @cached_property
    def uses(self) -> dict[str, list[str]]:
        """For each fit, series and derived quantity, the entries that it names. Each comes after those."""
        found = {}
        for name, entry in {
            **self.sections["fits"],
            **self.sections["series"],
            **self.sections["derived"],
        }.items():
            data, own = _mapping(_mapping(entry).get("data")), _mapping(_mapping(entry).get("inputs"))
            named = [str(data[key]) for key in ("items", "series") if key in data]
            for word, more in re.findall(r"(?<![\w.])([^\W\d]\w*)([.\[(]?)", " ".join(_formulas(entry))):
                is_whole = word in self.sections["inputs"] or word in self.sections["derived"]
                if (is_whole and more != "(" and word not in own) or (
                    self.entry(word) and more in (".", "[")
                ):
                    named.append(word)
            found[name] = [other for other in dict.fromkeys(named) if other != name]
        # A column with an entry's name can make it look as if there were a cycle.
        with suppress(graphlib.CycleError):
            return {
                name: found[name]
                for name in graphlib.TopologicalSorter(found).static_order()
                if name in found
            }
        return found


def _setups(model: Model, entry: Mapping[str, Any]) -> Iterator[Setup]:
    stated, fitted = _mapping(entry.get("options")), frozenset(_mapping(entry.get("parameters")))
    options = {
        o.name: stated[o.name] if stated.get(o.name) in o.choices else o.choices[0] for o in model.options
    }
    for columns in ((), model.columns, [column for column in model.columns if column.states]):
        yield Setup(
            options, frozenset(c.name for c in columns), fitted.union(_mapping(entry.get("given"))), fitted
        )


def _formulas(entry: Any) -> Iterator[str]:
    """The texts in an entry that may name other entries."""
    if isinstance(entry, Mapping):
        yield from (text for key, part in entry.items() if key not in _NO_FORMULA for text in _formulas(part))
    elif isinstance(entry, list):
        yield from (text for part in entry for text in _formulas(part))
    elif isinstance(entry, str):
        yield re.sub(r"\"[^\"]*\"|'[^']*'|(?<=\[)[^\]]*", "", entry)
