"""Meshless steady Stokes flow.

The names in `__all__` are the public interface; the modules beneath are not. Each name loads when
it is first used, so importing the package is quick and starts neither MPI nor CUDA.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "api.flows": ("solve",),
    "api.solution": ("Solution",),
    "api.porous": ("permeability", "Permeability"),
    "api.bodies": ("resistance", "Resistance"),
    "api.clouds": ("read",),
    "cloud.cloud": ("Cloud",),
    "geometry.primitives": ("Box", "Cell", "Cylinder", "HalfSpace", "Sphere"),
    "geometry.spheres": ("SpherePack",),
    "geometry.surface": ("Surface",),
    "geometry.image": ("Image",),
    "stokes.conditions": ("Velocity", "Pressure", "FlowRate", "Traction", "Slip"),
    "errors": ("StokesError", "InputError", "ConvergenceError"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
