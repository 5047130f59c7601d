"""Adding the file's line to an error about one of a model's entries."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from endling.engine.common.text import decode, parse_toml
from endling.engine.common.toml_places import Place, places
from endling.engine.model.entries import EntryError, Spot
from endling.engine.model.families import family_of
from endling.errors import InputError, LineError


@contextlib.contextmanager
def with_lines(source: Path | str | None, within: str = "") -> Iterator[None]:
    """For errors whose key starts with `within`. `source` is the file, or its text."""
    try:
        yield
    except EntryError as error:
        line = None
        if source and error.key.startswith(within):
            with contextlib.suppress(InputError, OSError):  # SBML, or a file that has changed
                text = decode(source.read_bytes(), "") if isinstance(source, Path) else source
                parse_toml(text, "")
                line = _line(list(places(text)), error)
        if line is None:
            raise
        raise LineError(f"{error} See line {line}.", line) from None


def _plain(key: str) -> str:
    """Alike for a family's key and a member's, and for [years] and the conditions it becomes."""
    key = re.sub(r"\[[^]]*\]|(_\d+)+(?=\.|$)", "", key)
    return re.sub(r"^conditions\.years_(.+?)(_sd|_mean|_spread)?$", r"years.\1", key)


def _lines_at(under: list[Place], spot: Spot) -> Iterator[int]:
    for place in under if spot else ():
        if not place.string or place.key.endswith((".about", ".says")):
            continue
        if isinstance(spot, str):
            name = rf"\b({re.escape(spot)}\b|{re.escape(family_of(spot))}\s*\[)"
            yield from (place.line_of(each.start()) for each in re.finditer(name, place.value))
        elif place.value == spot[0]:
            yield place.line_of(spot[1])


def _line(found: list[Place], error: EntryError) -> int | None:
    """That of the very word if it is known, else of the key, or else of the table around it."""
    key = error.key
    while key:
        for spelling in (str, _plain):
            wanted = f"{spelling(key)}."
            if under := [each for each in found if f"{spelling(each.key)}.".startswith(wanted)]:
                return next(_lines_at(under, error.spot), under[0].line)
        key = key.rpartition(".")[0]
    return None
