"""The two ways a request can fail, and the wording that their messages share."""

import difflib
import unicodedata
from collections.abc import Iterable


class EndlingError(Exception):
    """A failure whose message is written for the user, and is shown without a traceback."""

    exit_status = 1


class InputError(EndlingError, ValueError):
    """Something that the user gave cannot be used. The message names the place and the fix."""

    exit_status = 2


class LineError(InputError):
    """A fault on a known line of a file, at which an editor can be opened."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class RunError(EndlingError, RuntimeError):
    """The input was sound, but the run could not go on."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    words = list(known)
    folded = {w.casefold(): w for w in reversed(words)}
    typed = unicodedata.normalize("NFKC", word[:100]).casefold()
    near = difflib.get_close_matches(typed, folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    if not words:
        return "There are none."
    return f"Choose from: {', '.join(words[:16])}{', ...' if len(words) > 16 else '.'}"


def missing_extra(extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs the '{extra}' extra. "
        f"From the Endling checkout, run: pip install '.[{extra}]'"
    )
