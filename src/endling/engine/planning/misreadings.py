"""Entries that can be read, but hardly as their writer meant."""

import re
from collections.abc import Iterator

from endling.engine.common.typing_slips import number_hint
from endling.engine.model.entries import Entry

_INNERMOST = re.compile(r"(?<!\w)(\w*)[(\[]([^][()]*)[])]")
_NO_EXPRESSIONS = ("about", "says", "name", "presets", "packed")


def cautions(entry: Entry) -> Iterator[str]:
    """Of a table and all beneath it."""
    for key, inner in entry.items():
        if key in _NO_EXPRESSIONS:
            continue
        if isinstance(inner.value, dict):
            yield from cautions(inner)
        elif isinstance(text := inner.value, str):
            yield from (f"{inner.key}: {each}" for each in _split_numbers(text))
            step = re.fullmatch(rf"\s*{re.escape(key)}\s*([-+])\s*(\d+)\s*", text)
            if step and entry.key.endswith(".change"):
                yield (
                    f"{inner.key}: a change is added to {key}, so this doubles it. "
                    f"For a step of {step[2]}, write {key} = {''.join(step.groups()).lstrip('+')}."
                )


def _split_numbers(text: str) -> Iterator[str]:
    """min and max take any number of values, so they alone can swallow a decimal comma."""
    found = 1
    while found and ("min" in text or "max" in text):
        for function, inside in _INNERMOST.findall(text):
            if function in ("min", "max") and ", " in inside and (hint := number_hint(inside)):
                yield f"{function} reads a comma as parting two values. {hint}"
        text, found = _INNERMOST.subn("x", text)
