"""Reading single entries of a TOML table, with errors that name the file and the key."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from endling.engine.common.text import Table
from endling.engine.common.typing_slips import DECIMALS
from endling.engine.model.expression import Expr, number
from endling.engine.model.parser import ParseError, parse
from endling.errors import InputError, suggest

Spot = tuple[str, int] | str  # an expression's text and a place in it, or else a name


class EntryError(InputError):
    """`lines` can find where it stands in the file."""

    def __init__(self, origin: str, key: str = "", problem: str = "", spot: Spot = "") -> None:
        super().__init__(": ".join(filter(None, (origin, key[:200], problem))))
        self.key, self.problem, self.spot = key, problem, spot


@dataclass(frozen=True)
class Entry:
    """A value and where it was found."""

    value: object
    origin: str
    key: str = ""

    def error(self, problem: str, about: str = "") -> InputError:
        """`about` is the name in it that is at fault."""
        if self.key.endswith(".extinct"):
            problem += " An extinct rule goes above the first [table]."
        return EntryError(self.origin, self.key, problem, about)

    def inner(self, key: str, value: object) -> "Entry":
        return Entry(value, self.origin, f"{self.key}.{key}" if self.key else key)

    def get(self, key: str, default: object = None) -> "Entry":
        return self.inner(key, self.table().get(key, default))

    def table(self, allowed: Iterable[str] | None = None) -> Table:
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            if self.key.endswith((".change", ".set")):
                raise self.error("must be a table of names and amounts, such as { N = 1 }.")
            single = ", in single brackets," * isinstance(self.value, list)
            raise self.error(f"must be a table. Write [{self.key}]{single} above its entries.")
        if allowed is not None:
            known = list(allowed)
            for key in self.value:
                if key not in known:
                    raise self.inner(key, None).error(f"unknown key. {suggest(key, known)}")
        return self.value

    def items(self) -> list[tuple[str, "Entry"]]:
        return [(key, self.inner(key, value)) for key, value in self.table().items()]

    def each(self) -> list["Entry"]:
        """The members of a list, or else the one value."""
        members = self.value if isinstance(self.value, list) else [self.value]
        return [Entry(member, self.origin, self.key) for member in members]

    def text(self) -> str:
        if self.value is None:
            raise self.error("is missing. Add it, as text in quotes.")
        if not isinstance(self.value, str):
            raise self.error("must be text. Put it in quotes.")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.error("must be true or false, without quotes.")
        return self.value

    def number(self, *, infinite: bool = False) -> float:
        value = self.value
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error("must be a number.")
        if not abs(value) <= 1e308 and not (infinite and value in (math.inf, -math.inf)):
            raise self.error("must be a finite number.")
        return float(value)

    def interval(self) -> tuple[float, float]:
        ends = [end.number(infinite=True) for end in self.each()]
        if len(ends) != 2 or not ends[0] < ends[1]:
            hint = f" {DECIMALS}" * (len(ends) > 2)
            raise self.error(f"must be two numbers, the smaller first, such as [0, 5].{hint}")
        return ends[0], ends[1]

    def expression(self) -> Expr:
        if self.value is None:
            raise self.error("is missing. Add a number, or an expression in quotes.")
        if isinstance(self.value, str):
            try:
                return parse(self.value)
            except InputError as error:
                spot = self.value, error.offset if isinstance(error, ParseError) else 0
                raise EntryError(self.origin, self.key, str(error), spot) from None
        if isinstance(self.value, bool) or not isinstance(self.value, int | float):
            raise self.error("must be a number, or an expression in quotes.")
        return number(self.number())
