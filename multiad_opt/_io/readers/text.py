"""The one place where bytes become text."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from multiad_opt._base.errors import InputError

from .binary import refuse_binary_format
from .files import File

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""", re.IGNORECASE)


@dataclass(frozen=True)
class Text:
    """A file as composed (NFC) UTF-8 with LF line ends. It stays bytes, as the parsers want."""

    name: str
    data: bytes
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    """Where it is known for sure."""

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def line_at(self, offset: int) -> int:
        return self.data.count(b"\n", 0, offset) + 1


def decode(file: File, encoding: str | None) -> Text:
    data = file.read()
    notes = list(file.worksheet().notes) if file.worksheet else []
    refuse_binary_format(data, file.name)
    if encoding is not None or not data.isascii():
        content = _characters(Text(file.name, data), encoding, notes)
        content = content.replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ")
        data = unicodedata.normalize("NFC", content).encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = Text(file.name, data, tuple(notes), "," if file.is_sheet else None)
    _refuse_nul(text)
    if not data or data.isspace():
        raise InputError(f"{file.name} is empty. Export or download it again.")
    return text


def _refuse_nul(text: Text) -> None:
    if (offset := text.data.find(b"\0")) < 0:
        return
    advice = "Remove it or, if the file is in a binary format, export it as CSV."
    if re.match(rb"([^\0]\0){3}|(\0[^\0]){3}", text.data[max(offset - 1, 0) :]):
        codec = "utf-16-le" if offset % 2 else "utf-16-be"
        advice = f"For UTF-16 without a byte-order mark, save it as UTF-8, or pass encoding={codec!r}."
    raise text.error(text.line_at(offset), f"a NUL character, so this is not plain text. {advice}")


def _characters(raw: Text, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.data.startswith(mark)), None)
    declared = match[1].decode() if (match := _XML_ENCODING.match(raw.data)) else None
    stated = encoding if encoding is not None else marked or declared
    try:
        codec = codecs.lookup("utf-8" if stated is None else stated).name
        if marked and not codec.startswith(marked):
            raise InputError(f"{raw.name} is marked as {marked}, not {encoding}. Leave encoding= out.")
        return raw.data.decode(codec)
    except (LookupError, TypeError):
        raise InputError(f"{raw.name}: unknown encoding {stated!r}. Use a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.line_at(error.start)
        if stated is None:
            _refuse_nul(raw)
            if _looks_western(raw.data):
                letter = raw.data[error.start : error.end].decode("cp1252")
                notes.append(
                    f"assumed the code page cp1252, which gives {letter!r} on line {line} of {raw.name} "
                    "(if that is wrong, save it as UTF-8)"
                )
                return raw.data.decode("cp1252")
        raise raw.error(
            line,
            f"byte 0x{raw.data[error.start]:02x} is not valid {stated or 'UTF-8'}. Save the file as UTF-8, "
            "or, for a network, name its code page, as in encoding='cp1251'.",
        ) from None


def _looks_western(data: bytes) -> bool:
    """Accents stand alone or in short runs, all exist in cp1252, and no part of the file is UTF-8."""
    foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data)
    return not foreign and data.decode("utf-8", "ignore").isascii()
