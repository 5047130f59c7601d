"""Numbers as a figure writes them, on its axes and in its caption."""

import math
from collections.abc import Callable

from endling.engine.common.estimates import Estimate

NO_BREAK = "\u00a0"  # a space at which a caption's line does not end

_PLAIN = range(-4, 6)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def whole(text: str) -> str:
    """To be kept on one line."""
    return text.replace(" ", NO_BREAK)


def counted(count: int, noun: str) -> str:
    return whole(f"{count:,} {noun}{'s' * (count != 1)}")


def from_log10(log: float, digits: int = 3, plain: range = _PLAIN) -> str:
    """A number that may be beyond any float. Exponents that are `plain` are written out."""
    if not math.isfinite(log):
        return "0" if log < 0 else "∞"
    exponent = math.floor(log)
    mantissa = f"{10 ** (log - exponent):.{digits}g}"
    exponent, mantissa = (exponent + 1, "1") if mantissa == "10" else (exponent, mantissa)
    if exponent in plain:
        return f"{float(f'{mantissa}e{exponent}'):,.{max(digits, 6)}g}"
    return f"{mantissa}×".removeprefix("1×") + f"10{str(exponent).translate(_RAISED)}"


def figure(value: float, digits: int = 3, plain: range = _PLAIN) -> str:
    if math.isnan(value):
        return "unknown"
    log = math.log10(abs(value)) if value else -math.inf
    return "−" * bool(value < 0) + from_log10(log, digits, plain)


def chance(share: float, digits: int = 3) -> str:
    """Never rounded up to 1."""
    while share < 1 and digits < 12 and figure(share, digits) == "1":
        digits += 1
    return figure(share, digits)


def interval(estimate: Estimate, text: Callable[[float, int], str] = figure) -> str:
    """With enough digits to tell its ends apart."""
    ends = estimate.value, estimate.low, estimate.high
    apart = (k for k in range(3, 9) if text(estimate.low, k) != text(estimate.high, k))
    digits = next(apart, 4)
    value, low, high = (text(each, digits) for each in ends)
    return value if low == high else f"{value} ({whole(f'{low} to {high}')})"
