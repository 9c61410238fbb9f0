"""Money and shares as people type them in a table: $1,500, 2,50 €, 1.500,00 and 5%."""

import re
from collections.abc import Iterable

from .decimals import MAYBE_THOUSANDS, decimal_mark, looks_numeric, parse_number

_CODES = "USD|EUR|GBP|JPY|CNY|INR|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|KRW|ZAR|SGD|HKD"
_CURRENCY = rf"(?:US|CA?|AU?|R)?\$|[€£¥₹₩]|{_CODES}|kr\.?|zł"
_AMOUNT = re.compile(rf"(?P<sign>-?)(?P<before>{_CURRENCY})? ?(?P<digits>[-+\d.,'’ eE]*\d) ?(?P<after>{_CURRENCY}|%)?")
_UNIT = re.compile(
    rf"(?P<name>.+?)[ ,_]*(?:[(\[（] *(?:in )?(?P<inside>{_CURRENCY}|%) *[)\]）]| (?:in )?(?P<bare>{_CURRENCY}|%))",
    re.IGNORECASE,
)
_SAME_CURRENCY = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "US$": "USD", "R$": "BRL", "ZŁ": "PLN"}
_SAME_CURRENCY |= {"CA$": "CAD", "C$": "CAD", "AU$": "AUD", "A$": "AUD"}
_SHARED_SIGNS = {
    "$": {"USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"},
    "¥": {"JPY", "CNY"},
    "KR": {"SEK", "NOK", "DKK"},
}
_GROUPED_PARTS = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<between>[.,'’ ])(?:\d{2,3}(?P=between))*\d{3})"
    r"(?:(?!(?P=between))[.,](?P<part>\d+))?"
)


def split_amount(cell: str) -> tuple[str, str] | None:
    """The digits, and the currency or percent sign if there is one. None for text."""
    match = _AMOUNT.fullmatch(cell)
    if not match or (match["before"] and match["after"]):
        return None
    digits = match["sign"] + match["digits"]
    return (
        (digits, match["before"] or match["after"] or "")
        if looks_numeric(digits) or _GROUPED_PARTS.fullmatch(digits)
        else None
    )


def split_heading(heading: str) -> tuple[str, str]:
    """As in `Price ($)`: the name, and the unit if there is one."""
    match = _UNIT.fullmatch(heading.strip())
    return (match["name"], match["inside"] or match["bare"]) if match else (heading, "")


def currencies_among(units: Iterable[str]) -> list[str]:
    """The distinct ones. `$` beside `USD` is one."""
    found = {_SAME_CURRENCY.get(unit, unit) for unit in (each.upper().rstrip(".") for each in units)} - {"", "%"}
    return sorted(unit for unit in found if not found & _SHARED_SIGNS.get(unit, set()))


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove: "" if both occur, and None if they prove none."""
    telling = []
    for digits, _ in filter(None, map(split_amount, cells)):
        if (grouped := _GROUPED_PARTS.fullmatch(digits)) and not MAYBE_THOUSANDS.fullmatch(digits):
            other = {".": "0,5", ",": "0.5"}.get(grouped["between"], "0")
            digits = "0" + digits[len(grouped["whole"]) :] + "00" if grouped["part"] else other
        telling.append(digits)
    return mark if (mark := decimal_mark(telling, ",")) == decimal_mark(telling, ";") else None


def parse_amount(cell: str, mark: str | None, delimiter: str, notes: list[str], heading_unit: str = "") -> float:
    """`mark` is from `shown_decimal_mark`. The ValueError gives the cause and the remedy."""
    digits, unit = split_amount(cell) or (cell, "")
    unit = unit or heading_unit.upper()
    grouped, separator = _GROUPED_PARTS.fullmatch(digits), digits[-4:-3]
    if MAYBE_THOUSANDS.fullmatch(digits):
        mark = (
            "."
            if mark is None
            and (
                unit in ("$", "US$", "USD", "£", "GBP") or (unit in ("", "%") and delimiter != ";" and separator == ".")
            )
            else mark
        )
        is_decimal = separator == mark or (mark is None and delimiter == ";" and separator == "," and digits[-1] != "0")
        if not is_decimal and not mark:
            return parse_number(digits, "")  # which says that it is ambiguous
        if is_decimal and separator == ",":
            notes.append(f"took the comma in {cell!r} as a decimal mark")
        grouped = None if is_decimal else grouped
    if grouped:
        digits = f"{grouped['whole'].replace(grouped['between'], '')}.{grouped['part'] or ''}0000"
    value = parse_number(digits, separator)
    return value / 100 if unit == "%" else value
