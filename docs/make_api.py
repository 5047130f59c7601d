"""Write docs/api.md from the docstrings of the public functions: python docs/make_api.py"""

import inspect
import re
from pathlib import Path

from endling import api, labelled
from endling.sessions.options import HELP

PAGE = Path(__file__).with_name("api.md")
FUNCTIONS = (api.run, api.sweep, api.compare, api.theory, api.fit, api.export, api.new)
FUNCTIONS += (api.list_sessions, api.rename, api.delete)
RESULTS = (labelled.RunResult, labelled.SweepResults, labelled.ComparisonResult, labelled.FitResult)

PREAMBLE = """\
Importing `endling` changes no JAX setting. Calling it turns off GPU preallocation, if JAX has not
started and you have not chosen. The examples follow one another, after:

```pycon
>>> import endling, numpy
```"""


def prose(documented: object) -> str:
    """Its docstring, with each example in a fence."""
    paragraphs = inspect.cleandoc(documented.__doc__).split("\n\n")
    return "\n\n".join(f"```pycon\n{p}\n```" if p.startswith(">>>") else p for p in paragraphs)


def call(function: object) -> str:
    """Its name and arguments, with their defaults but not their types."""
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return function.__name__ + str(inspect.Signature(bare)).replace("'", '"')


def options() -> str:
    rows = [
        f"| `{key}` | {re.sub(r' Repeatable.$', '', about.text)} |" for key, about in HELP.items()
    ]
    return "\n".join(["| Keyword | Meaning |", "|---|---|", *rows])


def page() -> str:
    parts = ["# Python API", "<!-- Made from the docstrings by docs/make_api.py. -->"]
    parts += [prose(api), PREAMBLE, "## Options", prose(api.Options), options()]
    parts.append("[Commands](commands.md#options) gives their limits and defaults.")
    for function in FUNCTIONS:
        parts += [f"## {function.__name__}", f"`endling.{call(function)}`", prose(function)]
    for result in RESULTS:
        parts += [f"## {result.__name__}", prose(result)]
        for name, member in vars(result).items():
            if not name.startswith("_"):
                title = name if isinstance(member, property) else call(member)
                parts += [f"### `{title}`", prose(member)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
