"""The bundled examples."""

from pathlib import Path

from fitcal import saving
from fitcal.errors import did_you_mean, error, quoted

CONFIG = "analysis.yaml"


def example_folders() -> dict[str, Path]:
    """A wheel holds the examples inside the package; a checkout has them beside it."""
    package = Path(__file__).parent
    home = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {config.parent.name: config.parent for config in sorted(home.glob(f"*/{CONFIG}"))}


def title_of(folder: Path) -> str:
    lines = (folder / CONFIG).read_text(encoding="utf-8").splitlines()
    return next(line.removeprefix("title:").strip() for line in lines if line.startswith("title:"))


def copy_example(name: str, target: Path) -> Path:
    """Copy an example's config and data, and return the config's path. No file is ever overwritten."""
    folders = example_folders()
    if name not in folders:
        raise error(f"there is no example {quoted(name)}", did_you_mean(name, folders, "examples"))
    found = (path.relative_to(folders[name]) for path in sorted(folders[name].rglob("*")) if path.is_file())
    files = [path for path in found if not path.parts[0].startswith("results")]
    saving.save(
        {target / file: (folders[name] / file).read_bytes() for file in files}, "Choose a new folder."
    )
    return target / CONFIG
