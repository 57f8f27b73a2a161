"""The version of fitcal, and of what its results depend on."""

from functools import cache

__version__ = "0.2.0"
_LIBRARIES = ("numpy", "scipy", "astropy", "lmfit", "emcee")


@cache
def versions() -> dict[str, str]:
    import platform
    from importlib import metadata

    return {"fitcal": __version__, "python": platform.python_version()} | {
        n: metadata.version(n) for n in _LIBRARIES
    }
