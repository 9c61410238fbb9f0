"""Users' labels as text that cannot act on a terminal or a spreadsheet."""

import re
import sys
import unicodedata

_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029"  # controls and line breaks
    r"\u061c\u200e\u200f\u202a-\u202e\u2066-\u206f"  # these turn the text round
    r"\ud800-\udfff\ufffe\uffff]"  # no characters at all: UTF-8 or XML cannot hold them
)
_JOINED_EMOJI = re.compile(r"\u200d[\u2190-\u2bff\U0001f000-\U0001faff]|(?<=\S)[\U0001f3fb-\U0001f3ff]")


def printable(value: object) -> str:
    """Control and direction-changing characters become escapes."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(value))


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
    """In a terminal's cells. Marks and joiners take none, and emoji that are joined show as one."""
    visible = (char for char in _JOINED_EMOJI.sub("", text) if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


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
