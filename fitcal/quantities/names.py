"""The full names of quantities: `t_atm`, `tip.tau`, and `tip[a].tau` for one item of a repeated fit."""

import re


def split_name(name: str) -> tuple[str, str | None, str]:
    """The entry of the config, the item and the result: `tip`, `a` and `tau` for `tip[a].tau`."""
    match = re.match(r"([^.\[]*)(?:\[([^\]]*)\])?\.?(.*)", name, re.DOTALL)
    assert match is not None
    return match[1], match[2], match[3]


def fit_of(name: str) -> str:
    """The entry of the config that a name belongs to: `tip` for `tip[a].tau`."""
    return split_name(name)[0]
