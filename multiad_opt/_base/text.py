"""Users' labels as text that cannot act on a terminal or a spreadsheet."""

import sys
import unicodedata


def printable(value: object) -> str:
    """Control and direction-changing characters become escapes."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def for_console(text: str) -> str:
    """Escape what standard output cannot encode. On Windows, redirected output has a legacy code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula, number or date."""
    inert = text[:1].isalpha() and text.upper() not in ("TRUE", "FALSE") and not _looks_like_date(text)
    return text if inert or not text else f"'{text}"


def display_width(text: str) -> int:
    return sum(0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def number_text(value: float) -> str:
    """A readable number of digits, in whatever unit money comes."""
    if value and not 1e-3 <= abs(value) < 1e12:
        return f"{value:.4e}"
    return f"{value:,.{0 if abs(value) >= 1e4 else 2 if abs(value) >= 1 or not value else 4}f}"


def _looks_like_date(text: str) -> bool:
    months = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
    return text[:3].lower() in months and text[-1].isdigit()


def function_name(function: object) -> str:
    named = getattr(function, "func", function)  # a functools.partial has no name of its own
    return getattr(named, "__name__", type(named).__name__)
