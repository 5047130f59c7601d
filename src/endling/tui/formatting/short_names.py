"""Shortening names that stand together, so that each still shows what sets it apart."""

import collections
import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from rich.cells import cell_len, set_cell_size

from endling.engine.common.text import printable

_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+")
_OPENING = 3  # letters that come before the rest of a word that differs


def shortened(names: Iterable[str], width: int) -> Mapping[str, str]:
    """Each name as one harmless line of at most this width, with … for what is left out.

    No two come out alike, unless the width is too small even to number them.
    """
    return _shortened(tuple(dict.fromkeys(names)), max(width, 0))


@functools.lru_cache(maxsize=32)
def _shortened(names: tuple[str, ...], width: int) -> dict[str, str]:
    texts = [printable(name.replace("\n", " ")) for name in names]
    cuts = texts
    if any(cell_len(text) > width for text in texts):
        sharing = collections.Counter(text[:k] for text in texts for k in range(len(text) + 1))
        cuts = [_cut(text, sharing, width) if cell_len(text) > width else text for text in texts]
    uses, numbers = collections.Counter(cuts), itertools.count(1)
    shown = {}
    for name, cut in zip(names, cuts, strict=True):
        if cut != name and uses[cut] > 1:  # they differ in more places than there is room for
            numbered = (_numbered(cut, number, width) for number in numbers)
            cut = next(each for each in numbered if each not in uses)
        shown[name] = cut if cell_len(cut) <= width else "…"[:width]
    return shown


def _numbered(cut: str, number: int, width: int) -> str:
    return set_cell_size(cut, max(width - len(f"#{number}"), 0)).rstrip() + f"#{number}"


def _cut(text: str, sharing: Mapping[str, int], width: int) -> str:
    """`sharing` counts the names that begin with each string."""
    forks = [k for k in range(len(text)) if sharing[text[:k]] > sharing[text[: k + 1]]]
    forks += [len(text) - 1] * (sharing[text] > 1)  # another goes on where this one ends
    words = [range(*word.span()) for word in _WORD.finditer(text)]
    telling = [next((word for word in words if k < word.stop), range(k, k + 1)) for k in forks]
    numbers = {k for word in words if text[word[0]].isdigit() for k in word}
    indexed = not numbers.isdisjoint(itertools.chain(*telling))  # half an index reads as another
    needed = sorted(numbers.union(forks) if indexed else forks, reverse=True)
    if needed and cell_len(text[: needed[0] + 2]) >= width:
        opening = range(min(_OPENING, len(text)))
        order = [*needed, *opening, *itertools.chain(*telling[::-1]), *range(len(text))]
    else:
        order = list(range(len(text)))
    order = list(dict.fromkeys(order))
    tries = ("".join(_kept(text, set(order[:count]))) for count in range(width, -1, -1))
    return next((each for each in tries if cell_len(each) <= width), "")


def _kept(text: str, places: Collection[int]) -> Iterator[str]:
    for is_kept, run in itertools.groupby(range(len(text)), places.__contains__):
        part = "".join(text[k] for k in run)
        yield part if is_kept or cell_len(part) == 1 else "…"
