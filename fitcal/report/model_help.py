"""A model described for people, in the terminal and in the manual."""

from dataclasses import dataclass

from fitcal.models.base import Argument, Model, Setup


@dataclass(frozen=True)
class Description:
    equations: list[str]
    tables: list[list[list[str]]]  # each starts with its heading


def _unit(spelled: str | None) -> str:
    return "any" if spelled is None else f"as {spelled[1:].strip()}" if spelled.startswith("=") else spelled


def _role(argument: Argument) -> str:
    if argument.default is not None:
        return f"default {argument.default}"
    return "given" if argument.only_given else "fitted, or given"


def describe_model(model: Model) -> Description:
    """A model with its default options, and with the results and blind spots that giving any one argument would add."""
    defaults = {option.name: option.choices[0] for option in model.options}
    recipe = model.recipe(Setup(defaults))
    outputs = {output.name: output for output in recipe.outputs}
    spots = {spot.name: spot for spot in recipe.blind_spots}
    for argument in model.arguments:
        given = model.recipe(Setup(defaults, named=frozenset([argument.name])))
        outputs |= {output.name: output for output in given.outputs if output.name not in outputs}
        spots |= {spot.name: spot for spot in given.blind_spots if spot.name not in spots}
    equations = [f"{recipe.response.removeprefix('(').removesuffix(')')} = {recipe.formula}"]
    equations += [f"{name} = {formula}" for name, formula in recipe.definitions.items()]
    tables = [
        [["column", "unit", "meaning", "also found as"]]
        + [[c.name, _unit(c.unit), c.meaning, ", ".join(c.aliases)] for c in model.columns],
        [["argument", "unit", "role", "meaning"]]
        + [[a.name, _unit(a.unit), _role(a), a.meaning] for a in model.arguments],
        [["option", "choices", "meaning"]]
        + [[o.name, ", ".join(map(str, o.choices)), o.meaning] for o in model.options],
        [["further result", "formula", "meaning"]]
        + [[o.name, o.formula, o.meaning] for o in outputs.values()],
        [["blind spot", "typical size", "meaning", "source of that size"]]
        + [[s.name, s.typical or "0", s.meaning, s.source] for s in spots.values()],
    ]
    return Description(equations, [table for table in tables if len(table) > 1])
