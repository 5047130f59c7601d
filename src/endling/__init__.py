"""When does this population die out?

    import endling
    result = endling.run("theta-logistic", set={"K": 100}, until="inf", seed=1)
    result.log10_mean_time

Importing this package imports neither JAX nor NumPy, and changes none of their settings.
"""

import importlib
from typing import TYPE_CHECKING

from endling.errors import EndlingError, InputError, RunError

if TYPE_CHECKING:
    from endling.api import (
        compare,
        delete,
        export,
        fit,
        list_sessions,
        new,
        rename,
        run,
        sweep,
        theory,
    )

__all__ = [
    "EndlingError",
    "InputError",
    "RunError",
    "compare",
    "delete",
    "export",
    "fit",
    "list_sessions",
    "new",
    "rename",
    "run",
    "sweep",
    "theory",
]


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("endling")
    if name in __all__:
        return getattr(importlib.import_module("endling.api"), name)
    raise AttributeError(f"module 'endling' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
