"""The subcommands that show what fitcal has."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fitcal.cli import console
from fitcal.errors import did_you_mean, error, quoted


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to put it. [default: NAME]")
    ] = None,
) -> None:
    """Copy a bundled example, config and data, into a folder."""
    from fitcal import examples

    if name is None:
        for each, home in examples.example_folders().items():
            print(f"{each:<12}{examples.title_of(home)}")
        print("\nTheir data are simulated. Copy one with: fitcal example NAME DIR")
        return
    config = examples.copy_example(name, folder or Path(name))
    print(f"Wrote {config} and its simulated data. Next: fitcal run {config}")


def models(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the models.")] = None,
) -> None:
    """Show a model's equation, arguments and a config to start from."""
    from fitcal.models import MODELS
    from fitcal.models.registered import load_installed
    from fitcal.report.model_help import describe_model
    from fitcal.report.text import columns

    load_installed(name)
    if name is None:
        listed = columns([["model", "gives"], *([m.name, m.summary] for m in MODELS.values())], ("cyan",))
        console.show(listed.append("\nFor one in full: fitcal models NAME\n"))
        return
    if name not in MODELS:
        raise error(f"unknown model {quoted(name)}", did_you_mean(name, MODELS, "models"))
    model = MODELS[name]
    description = describe_model(model)
    console.show(
        f"{model.name}: {model.summary}\n\n"
        + "".join(f"    {line}\n" for line in description.equations)
        + "\n"
    )
    for table in description.tables:
        console.show(
            columns([[cell.replace("`", "") for cell in row] for row in table], ("cyan",)).append("\n")
        )
    console.show(f"A config to start from:\n\n{model.example}")


def schema() -> None:
    """Print the JSON Schema of a config, for completion in editors."""
    from fitcal.config.json_schema import json_schema
    from fitcal.models import MODELS

    print(json.dumps(json_schema(MODELS), indent=1))
