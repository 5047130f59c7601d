"""Hints for text that was typed by another country's habits, or pasted from a page."""

import re
import unicodedata

FENCE = "The ``` lines are a Markdown fence. Delete them, and any text outside them."
DECIMALS = "Decimals take a point, not a comma."

_COMMA = re.compile(r"(?<![\w.])(\d+)((?:,\d+)+)([eE][-+]?\d+)?(?![\w.])")
_GROUPED = re.compile(r"(?<![\w.])\d{1,3}(?:[ '’\u00a0\u2009\u202f]\d{3})+(?!\d)")
_LOOKALIKES = {
    "“”„‘’″′«»": 'Use straight quotes, ", in place of curly ones.',
    "−–—‐‑": "Use the plain minus sign, -.",
    "×·⋅∗": "Multiply with *.",
    "÷": "Divide with /.",
    "≤≥≠": "Write <=, >= or !=.",
    "²³": "Write a power with ^, as in N^2.",
}


def number_hint(text: str, at: int | None = None) -> str:
    """For a number with a comma or a gap in it: the first, or the one that spans this place."""
    for found in (*_COMMA.finditer(text), *_GROUPED.finditer(text)):
        if at is not None and not found.start() <= at <= found.end():
            continue
        typed, whole = found[0][:30], re.sub(r"\D", "", found[0])[:30]
        if found.re is _GROUPED or re.fullmatch(r"[1-9]\d{0,2}(,\d{3}){2,}", typed):
            return f"Write {whole}, with nothing between its digits."
        if typed.count(",") == 1:
            thousands = re.fullmatch(r"[1-9]\d{0,2},\d{3}", typed)
            return (
                f"Decimals take a point, not a comma: write {typed.replace(',', '.')}"
                + f", or {whole} if the comma marks thousands" * bool(thousands)
                + "."
            )
    return ""


def character_hint(character: str) -> str:
    """For one that cannot be seen, or that looks like another."""
    if character.isascii():
        return ""
    if unicodedata.east_asian_width(character) == "F" and not character.isspace():
        return f"Type {unicodedata.normalize('NFKC', character)} in place of the wide {character}."
    name = unicodedata.name(character, "character").lower()
    match unicodedata.category(character):
        case "Zs" | "Zl" | "Zp":
            return f"That is a {name} (U+{ord(character):04X}). Replace each with a plain space."
        case "Cf":
            return f"That is an invisible {name} (U+{ord(character):04X}). Delete it."
    return next((hint for alike, hint in _LOOKALIKES.items() if character in alike), "")
