"""From the text of an expression to its tree. No text is ever run as code."""

import functools
import math
import re
from collections.abc import Callable

from endling.engine.common.typing_slips import character_hint, number_hint
from endling.engine.model.expression import COMPARISONS, TIME, Expr, name, node, number
from endling.engine.model.vocabulary import DRAWS, FUNCTIONS
from endling.errors import InputError, suggest

MAX_LENGTH = 20_000
MAX_NESTING = 50

NAME = r"[^\W\d]\w*"
SPLIT = "multinomial"  # which becomes binomials when a model is read
NEW = "new"  # which becomes a name that starts with `SINCE`, and only [observations] may use
SINCE = "#new "
KEYWORDS = ("and", "or", "not")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_HINTS = {
    "=": "Compare with ==, <= or >=.",
    "[": "Group with round brackets.",
    "{": "Group with round brackets.",
    "if": "Write if(condition, then, otherwise).",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not'.",
    "%": "Write 5% as 0.05. For a remainder write a - b * floor(a / b).",
    "`": "Delete the ` marks, which are Markdown.",
    "#": "A comment goes after the closing quotes.",
}
_OTHER_NAMES = {"ln": "log", "ifelse": "if", "where": "if", "rnorm": "normal", "runif": "uniform"}


class ParseError(InputError):
    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.offset = offset  # of the fault in the text


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Expr:
    """The tree, in which each draw's `value` counts the draws written before it."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"is over {MAX_LENGTH:,} characters long. Move parts of it to [define].")
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.position = 0
        self.nesting = 0
        self.draws = 0

    @property
    def token(self) -> str:
        return self.tokens[self.position][0]

    def take(self, *wanted: str) -> str:
        token = self.token
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def unexpected(self, wanted: str) -> InputError:
        token, offset = self.tokens[self.position]
        offset = min(offset, len(self.text.rstrip()))
        start = self.text.rfind("\n", 0, offset) + 1
        line = self.text[start:].partition("\n")[0]
        line, column = line.lstrip(), offset - start - (len(line) - len(line.lstrip()))
        quoted = line if len(line) < 70 else line[max(0, column - 30) : column + 30]
        if not token:
            return ParseError(f"'{quoted}' ends too early. Expected {wanted}.", offset)
        hint = number_hint(line, column) or character_hint(token[0]) or _HINTS.get(token)
        where = f"unexpected '{token[:30]}' at column {column + 1} of '{quoted}'."
        return ParseError(f"{where} {hint or f'Expected {wanted}.'}", offset)

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"is nested over {MAX_NESTING} deep. Move parts of it to [define].")
        tree = rule()
        self.nesting -= 1
        return tree

    def whole(self) -> Expr:
        tree = self.either()
        if self.token:
            raise self.unexpected("an operator, such as *")
        return tree

    def either(self) -> Expr:
        tree = self.both()
        while self.take("or"):
            tree = node("or", tree, self.both())
        return tree

    def both(self) -> Expr:
        tree = self.comparison()
        while self.take("and"):
            tree = node("and", tree, self.comparison())
        return tree

    def comparison(self) -> Expr:
        """`a < b < c` means `a < b and b < c`, as it does on paper."""
        if self.take("not"):
            return node("not", self.nested(self.comparison))
        sides = [self.terms()]
        links = []
        while op := self.take(*COMPARISONS):
            sides.append(self.terms())
            links.append(node(op, *sides[-2:]))
        return functools.reduce(lambda a, b: node("and", a, b), links or sides)

    def terms(self) -> Expr:
        tree = self.factors()
        while op := self.take("+", "-"):
            tree = node(op, tree, self.factors())
        return tree

    def factors(self) -> Expr:
        tree = self.power()
        while op := self.take("*", "/"):
            tree = node(op, tree, self.power())
        return tree

    def power(self) -> Expr:
        if sign := self.take("-", "+"):
            tree = self.nested(self.power)
            if sign == "+":
                return tree
            return number(0 - tree.value) if tree.op == "number" else node("neg", tree)
        tree = self.atom()
        return node("^", tree, self.nested(self.power)) if self.take("^", "**") else tree

    def atom(self) -> Expr:
        token = self.token
        if self.take("("):
            tree = self.nested(self.either)
            if not self.take(")"):
                raise self.unexpected("')'")
            return tree
        if re.fullmatch(_NUMBER, token):
            self.position += 1
            if not math.isfinite(float(token)):
                raise InputError(f"{token[:30]} is too large a number. The limit is 1e308.")
            return number(float(token))
        if token in KEYWORDS or not re.fullmatch(NAME, token):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if self.take("["):
            return node("index", *self.arguments("]"), label=token)
        return self.call(token) if self.take("(") else name(token)

    def arguments(self, closer: str) -> list[Expr]:
        args = [self.nested(self.either)]
        while self.take(","):
            args.append(self.nested(self.either))
        if not self.take(closer):
            raise self.unexpected(f"',' or '{closer}'")
        return args

    def call(self, function: str) -> Expr:
        start = self.tokens[self.position - 2][1]
        known = FUNCTIONS | DRAWS | {SPLIT: ("n", "p1", "..."), NEW: ("name",)}
        if function not in known:
            hint = suggest(_OTHER_NAMES.get(function, function), known)
            if len(function) < 3 and function not in _OTHER_NAMES:
                hint = f"To multiply, write {function} * (...). A variable takes no (t)."
            raise ParseError(f"there is no function '{function[:40]}'. {hint}", start)
        wanted = known[function]
        args = self.arguments(")")
        if len(args) < len(wanted) - 1 if wanted[-1] == "..." else len(args) != len(wanted):
            inside = self.text[start : self.tokens[self.position][1]] * (len(args) > len(wanted))
            raise ParseError(
                f"{function} was given {len(args)} argument{'s' * (len(args) > 1)}. "
                f"Write {function}({', '.join(wanted)}). {number_hint(inside)}".strip(),
                start,
            )
        if function == NEW and args[0].op not in ("name", "index"):
            raise InputError("new takes one name, as in new(infection). Put the rest outside it.")
        if function in DRAWS or function == SPLIT:
            self.draws += 1
            return node(function, *args, value=self.draws)
        return node(function, TIME, *args) if function == "spline" else node(function, *args)
