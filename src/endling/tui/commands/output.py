"""What the commands print: answers on stdout, and all else on stderr."""

import contextlib
import json
import sys
from collections.abc import Iterable, Mapping, Sequence

from endling.engine.common.text import printable

INTERRUPTED = 130

_ASCII = str.maketrans(
    {"×": "x", "–": "-", "·": "|", "±": "+-", "…": "...", "≤": "<=", "₀": "0", "λ": "lambda"}
)
_only_ascii = False


def use_ascii(asked: bool) -> None:
    global _only_ascii
    _only_ascii = asked or "utf" not in (sys.stdout.encoding or "").lower()


def fitted(text: str) -> str:
    """Text from a user's file cannot move the cursor, or use a character that cannot be shown."""
    text = text if text.replace("\n", "").isprintable() else printable(text)
    return text.translate(_ASCII).encode("ascii", "replace").decode() if _only_ascii else text


def say(*lines: str) -> None:
    with contextlib.suppress(BrokenPipeError):
        print(fitted("\n".join(lines)), flush=True)


def remark(text: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have gone, and the run goes on
        print(fitted(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    remark(f"warning: {text}")


def say_json(report: Mapping[str, object]) -> None:
    with contextlib.suppress(BrokenPipeError):  # JSON's escapes leave only printable ASCII
        print(json.dumps(report, allow_nan=False, check_circular=False), flush=True)


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    listed = [list(map(fitted, row)) for row in rows]  # in ASCII, some characters become several
    widths = [max(map(len, column)) for column in zip(*listed, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in listed]
