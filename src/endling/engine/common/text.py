"""Text from outside: decoding files as editors save them, and keeping it harmless on a screen."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from endling.engine.common.toml_places import STRING, syntax_hint, unclosed_line
from endling.errors import InputError, LineError

Table = dict[str, Any]

MAX_TOML_BYTES = 4_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Strings and comments, which are passed over, or else a bare word and whether it may be a key.
_TOML_PARTS = re.compile(rf"{STRING}|#[^\n]*|([\w-]+)(?=([ \t]*[=.\]])?)", re.DOTALL)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path}: is over the limit of {limit // 10**6} MB for this kind of file.")
    return data


def decode(data: bytes, origin: str) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings:
        head = data[:2000]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) // 4:
            encodings = ["utf-16-be" if even > odd else "utf-16-le"]
        else:
            encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").removesuffix("\x1a")
            return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
    raise InputError(f"{origin}: is not a text file. Save it as UTF-8 text.")


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), str(path))


def _with_quoted_keys(text: str) -> str:
    """TOML wants quotes round a key such as θ, but here that is an ordinary name."""

    def quoted(part: re.Match[str]) -> str:
        return f'"{part[1]}"' if part[2] and not part[1].isascii() else part[0]

    return text if text.isascii() else _TOML_PARTS.sub(quoted, text)


def parse_toml(text: str, origin: str) -> Table:
    text = _with_quoted_keys(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: the TOML is nested too deeply. Flatten it.") from None
    except ValueError as error:
        found = re.search(r"line (\d+), column (\d+)\)$", str(error))
        last = text.rstrip().split("\n")
        line, column = map(int, found.groups()) if found else (len(last), len(last[-1]))
        line = line if found else unclosed_line(text) or line
        problem = str(error).replace("at end of document", f"from line {line} to the end")
        hint = syntax_hint(text, str(error), line, column)
        raise LineError(f"{origin}: is not valid TOML: {problem}. {hint}", line) from None


def printable(text: str) -> str:
    """The text with escape codes and other control characters spelled out, line ends kept."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def listed(words: Iterable[str], most: int = 11) -> str:
    """Such as "a, b and c". Of too many, the `most` are named and the rest counted."""
    words = list(words)
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
