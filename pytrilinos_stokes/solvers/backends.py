"""Finding and choosing a back end."""

from importlib import import_module
from types import ModuleType

from pytrilinos_stokes.errors import InputError

NAMES = ("tpetra", "pytrilinos", "scipy")  # in the order that `auto` tries them
REMEDIES = {
    "tpetra": "Run `make trilinos` in a checkout, or `pytrilinos-stokes-build` with Trilinos "
    "installed.",
    "pytrilinos": "Run `make pytrilinos` in a checkout, or install PyTrilinos.",
    "scipy": "Reinstall pytrilinos-stokes.",
}


def load(name: str) -> ModuleType:
    """The back end's module. Raises ImportError if it is not installed."""
    return import_module(f"pytrilinos_stokes.solvers.{name}_backend")


def why_missing(name: str) -> str | None:
    """Why the back end cannot be used, or None if it can."""
    try:
        load(name)
    except ImportError as error:
        return str(error)
    return None


def choose(name: str, ranks: int) -> str:
    """The back end to run: `name`, or for `auto` the first that is installed."""
    if name not in (*NAMES, "auto"):
        raise InputError(f"There is no back end {name!r}. Use auto, {', '.join(NAMES)}.")
    if name == "auto":
        name = next(candidate for candidate in NAMES if candidate == "scipy" or usable(candidate))
    elif reason := why_missing(name):
        raise InputError(f"The {name} back end is not installed ({reason}). {REMEDIES[name]}")
    if name == "scipy" and ranks > 1:
        raise InputError(
            f"The scipy back end runs on one process, but {ranks} were started. Run without "
            f"mpirun, or use a parallel back end. {REMEDIES['tpetra']}"
        )
    return name


def usable(name: str) -> bool:
    return why_missing(name) is None
