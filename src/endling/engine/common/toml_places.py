"""Where things stand in a TOML text, which its parser does not tell."""

import itertools
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass

from endling.engine.common.typing_slips import FENCE, character_hint, number_hint

STRING = (
    r'"""(?:[^\\"]++|\\.|"(?!""))*+(?:"{3,5}|\Z)|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?"
)
_TOKEN = re.compile(rf"{STRING}|#[^\n]*|[^\s\"'#=.,\[\]{{}}]+|[^ \t]", re.DOTALL)
_UNSEEN = re.compile(r"\\[ntr]|[\s\\]")  # in a string as it is written, or as it is read

_HINTS = {  # for a line without its comment, and with each string emptied
    r"^\s*(//|;|%|--)": "A comment starts with #.",
    r"^\s*\[[^]=]*$": "Close the heading with ].",
    r"^\s*\[[^]=]*\[|^\s*[^=\"\[]+\[[^=]*=|[{,]\s*\w+\[[^=]*=": (
        'A name with brackets needs quotes, as in "N[i]" = 1 or [events."birth[i]"].'
    ),
    r"^\s*(\[[^]]*|[^=]*)\w +\w[^=]*[]=]": "A name cannot hold a space. Join its words with _.",
    r"^\s*\w+\s*(:|<-|==)|[{,]\s*\w+\s*:": "Write = between a name and its value.",
    r"^[^=\[\]{},]*$": "Write name = value, or start a comment with #.",
    r"=\s*$": "The value is missing. Write it after the =, on the same line.",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?![\d]))": "A decimal point needs a digit on each side, as in 0.5.",
    r"=\s*[-+]?[\d.]+\s*%\s*($|[,}])": "Write a percentage as a share, such as 0.05 for 5%.",
    r"=\s*[-+]?0\d": "A number cannot start with 0, unless a point follows.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in small letters.",
    r"\bInf|\bINF|∞|\binfinity": "Write inf, in small letters.",
    r"\brange\s*=\s*\(": "A range takes square brackets, as in [0, 5].",
    r"{\s*\w+\s*[-+]": "A change is a name and an amount, as in { N = 1 } or { N = -1 }.",
    r"{.*[\d\"\]]\s+\w+\s*=": "Put a comma between the entries.",
    r"=\s*[\d.]+\s+[^\W\d]+\s*($|[,}])": "A number takes no unit. Put that in a comment, after #.",
    r";\s*$": "Delete the semicolon.",
    r",\s*}|^[^\[{]*,\s*$": "Delete the last comma.",
    r"{[^}]*$": "A table in braces must close with } on the same line.",
    r"[=,\[]\s*(?!(inf|nan|true|false)\b)[-+]?[^\W\d]|\d\s*[*/^(]|\d\s+[-+]|=\s*[(`]": (
        'An expression or a text needs straight quotes, as in rate = "b * N".'
    ),
}


def unclosed_line(text: str) -> int | None:
    """Where a string starts that is never closed. The parser may only notice at the end."""
    for token in _TOKEN.finditer(text):
        quote = token[0][:3] if token[0][:3] in ('"""', "'''") else token[0][0]
        if quote[0] in "'\"" and not token[0].removeprefix(quote).endswith(quote):
            return text.count("\n", 0, token.start()) + 1
    return None


def syntax_hint(text: str, problem: str, line: int, column: int) -> str:
    """The likely cure for what the parser met at this place, which counts from 1."""
    bare = re.sub(rf"{STRING}|#[^\n]*", _emptied, text, flags=re.DOTALL).split("\n")
    if any(re.match(r"\s*(```|~~~)", each) for each in bare):
        return FENCE
    if "twice" in problem or "overwrite" in problem or "Duplicate" in problem:
        return "That name is given twice. Keep one."
    if "Unescaped" in problem or "hex value" in problem:
        return "Write a backslash twice, or use / in a path."
    own = bare[line - 1]
    unclosed = "Illegal character '\\n'" in problem or "Unterminated" in problem or "\"'" in problem
    for character in text.split("\n")[line - 1] if unclosed else own:
        if (hint := character_hint(character)) and not number_hint(own, own.find(character)):
            return hint
    if unclosed:
        return 'Close the quotes. Text that runs over several lines takes """ at each end.'
    comma = re.search(r"=\s*[-+]?\d+(,)\d", own)  # in braces, the parser meets it only later
    if hint := number_hint(own, comma.start(1) if comma else column - 1):
        return hint
    if "Unclosed array" in problem:
        return "Put a comma between the members of a list, and ] after the last."
    found = (hint for pattern, hint in _HINTS.items() if re.search(pattern, own[:500]))
    return next(found, "Check the brackets, commas and quotes of that line.")


def _emptied(part: re.Match[str]) -> str:
    """Of the same length, and with the same line ends."""
    return re.sub(r"[^\n]", " " if part[0][0] == "#" else '"', part[0])


@dataclass(frozen=True)
class Place:
    """A key, or a string beneath one."""

    key: str  # with those of the tables around it, joined by dots
    line: int
    string: str = ""  # as it is written

    def line_of(self, offset: int) -> int:
        """That of one character of the string's `value`."""
        before = len(_UNSEEN.sub("", self.value[:offset])) + (
            3 if self.string[1:3] in ('""', "''") else 1
        )
        lengths = itertools.accumulate(len(_UNSEEN.sub("", k)) for k in self.string.split("\n"))
        return self.line + min(sum(end <= before for end in lengths), self.string.count("\n"))

    @property
    def value(self) -> str:
        return _unquoted(self.string)


def _unquoted(token: str) -> str:
    return str(tomllib.loads(f"x = {token}")["x"]) if token[:1] in ("'", '"') else token


def places(text: str) -> Iterator[Place]:
    """Of a valid text, in order."""
    table, words, line = "", list[str](), 1
    key, open_keys = "", list[tuple[str, str]]()  # each bracket of a value, and whose value it is
    in_value = False
    for token in (found[0] for found in _TOKEN.finditer(text)):
        if token == "\n":
            in_value = bool(open_keys)
        elif token[0] == "#":
            continue
        elif token == "}" or (token == "]" and open_keys):
            key, in_value = open_keys.pop()[1], True
        elif in_value and token in "[{":
            open_keys.append((token, key))
            in_value = token == "["
        elif in_value and token == ",":
            in_value = open_keys[-1][0] == "["
        elif in_value and token[0] in "'\"":
            yield Place(key, line, token)
        elif not in_value and token in "=]" and words:
            within = open_keys[-1][1] if open_keys else table * (token == "=")
            key, words, in_value = ".".join(filter(None, [within, *words])), [], token == "="
            table = table if in_value else key
            yield Place(key, line)
        elif not in_value and token not in "[].":
            words.append(_unquoted(token))
        line += token.count("\n")
