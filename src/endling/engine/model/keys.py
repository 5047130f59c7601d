"""Keys with indices, such as `N[k + 1]`, and how far each index runs."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from endling.engine.model.entries import Entry
from endling.engine.model.evaluate import Scope
from endling.engine.model.expression import names_in, show, walk
from endling.engine.model.parser import NAME, NEW, SPLIT
from endling.engine.model.vocabulary import DRAWS, REDUCTIONS

MAX_ELEMENTS = 10_000

Binding = Mapping[str, int]  # the value of each index

_INDEXED = re.compile(rf"({NAME})\s*\[([^][]+)\]")


def listed(text: str) -> list[str]:
    """The parts between the commas that no bracket holds."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


@functools.lru_cache(maxsize=1024)
def split_key(key: str) -> tuple[str, tuple[str, ...]]:
    """`X[i, 2]` as ("X", ("i", "2"))."""
    match = _INDEXED.fullmatch(key.strip())
    return (match[1], tuple(listed(match[2]))) if match else (key, ())


def is_family(key: str) -> bool:
    return not all(part.isdigit() for part in split_key(key)[1])


def element(family: str, *position: object) -> str:
    return "_".join([family, *map(str, position)])


def label_of(key: str) -> str:
    """`X[1, 2]` as `X_1_2`, and `X[i, j]` as `X`."""
    family, parts = split_key(key)
    return family if is_family(key) else element(family, *parts)


@dataclass(frozen=True)
class Indices:
    sizes: dict[str, int]
    lengths: dict[str, float]  # the parameters that the sizes are made of


def read_indices(indices: Entry, parameters: Entry) -> Indices:
    """A size may use the parameters that are plain numbers."""
    plain = {}
    for key, entry in parameters.items():
        value = entry.get("value") if isinstance(entry.value, dict) else entry
        if isinstance(value.value, int | float):
            plain[key] = value.number()
    sizes: dict[str, int] = {}
    lengths: dict[str, float] = {}
    for index, entry in indices.items():
        expr = entry.expression()
        simple = all(
            each.op not in (*DRAWS, *REDUCTIONS, SPLIT, NEW, "index") for each in walk(expr)
        )
        if not simple or not plain.keys() >= set(names_in(expr)):
            raise entry.error("must be a number, or be made of parameters that are plain numbers.")
        size = float(Scope({}, plain)(expr))
        if not (size.is_integer() and 1 <= size <= MAX_ELEMENTS):
            raise entry.error(
                f"{show(expr)} is {size:g}. Make it a whole number from 1 to {MAX_ELEMENTS:,}."
            )
        sizes[index] = int(size)
        lengths |= {label: plain[label] for label in names_in(expr)}
    return Indices(sizes, lengths)
