"""Checks on what a fit's entry lists under `given` and `parameters`: each name must be known, and used."""

from collections.abc import Iterator, Mapping

from fitcal.config.loader import Problems, check_name
from fitcal.errors import did_you_mean, error, quoted
from fitcal.fit.parsed import ParsedFit
from fitcal.quantities.quantity import Notice


def check_arguments(
    parsed: ParsedFit, used: set[str], lacking: Mapping[str, set[str]], problems: Problems
) -> None:
    """`used` are the arguments that the model needs. `lacking` says, of others, what their outputs still need."""
    arguments = parsed.arguments
    for section, names in (("given", parsed.spec.given), ("parameters", parsed.spec.parameters)):
        for name in names:
            key = (*parsed.key, section, name)
            if name not in arguments:
                if section == "given":
                    mend = did_you_mean(name, arguments, "arguments")
                    problems.add(key, f"the model has no argument {quoted(name)}", mend)
            elif name not in used:
                mend = f"It is: {arguments[name].meaning}. Remove it, or set the option."
                if others := sorted(lacking.get(name, set()) & arguments.keys()):
                    mend = f"Give {' and '.join(others)} too."
                problems.add(key, "nothing uses this argument", mend)
            elif section == "parameters" and arguments[name].only_given:
                problems.add(key, "the data say nothing about this argument", "Put it under given.")


def check_parameters(parsed: ParsedFit, problems: Problems) -> None:
    spec, formulas = parsed.spec, parsed.formulas
    roles = ["formula", *(f"given {name}" for name in spec.given)]
    # A formula that could not be parsed may well have used the parameter.
    complete = all(role in formulas for role in roles)
    for name in spec.parameters:
        with problems.at(*parsed.key, "parameters", name):
            check_name(name)
            if name in spec.given:
                raise error("is both given and fitted", "Remove it from given or from parameters.")
            if name in parsed.noise_results or name in parsed.outputs:
                raise error(f"{parsed.name}.{name} is a result of this fit already", "Rename the parameter.")
            if (
                complete
                and name not in parsed.arguments
                and not any(name in formulas[r].meanings for r in roles)
            ):
                mend = did_you_mean(name, parsed.arguments, "arguments") or "Remove it, or use it."
                raise error("the model does not use this parameter", mend)
    if not parsed.parameters:
        mend = "Remove one from given"
        if any("remainder" in option.choices for option in (parsed.model.options if parsed.model else ())):
            mend += ", or ask for what is left with options: {spillover: remainder}"
        problems.add(parsed.key, "every argument is given, so nothing is fitted", f"{mend}.")


def idle_inputs(parsed: ParsedFit, unused: set[str]) -> Iterator[Notice]:
    """Inputs that nothing uses, though they share a name with an argument or a column of this fit."""
    for name in sorted(unused & parsed.arguments.keys() - {*parsed.spec.given, *parsed.spec.parameters}):
        how = "fits its own" if name in parsed.parameters else "does not use it"
        message = f"There is an input {name}, but the model {how}. To use the input, add {name}: {name} under given:."
        yield Notice("input-not-given", message, parsed.name)
    for name in sorted(unused & parsed.columns.keys()):
        message = f"Inside this fit {name} is the column, so the input {name} is not used. Rename the input."
        yield Notice("input-not-given", message, parsed.name)
