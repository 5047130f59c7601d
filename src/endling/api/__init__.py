"""`endling.run`, `sweep`, `compare`, `theory`, `fit`, `export` and `new` do as those commands do.

A `target` is a built-in model's name, or the path of a model, SBML or session file. The `options`
are the keywords of `Options`. Nothing is written unless you give `save`, or run a session.

Bad input raises `endling.InputError`, and a failed run `endling.RunError`. Warnings are Python
warnings, and so is an option that has no effect, such as `scheduler` in a fit.
"""

from endling.api.analyses import fit, theory
from endling.api.calls import Target
from endling.api.ensembles import compare, run, sweep
from endling.api.saved import delete, export, list_sessions, new, rename
from endling.sessions.options import Options

__all__ = [
    "Options",
    "Target",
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
