"""From a path to bytes: folders, archives and compression, within a limit on size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from multiad_opt._base.errors import InputError, unknown

from .binary import refuse_zipped_format
from .workbook import Worksheet, main_part, sheets_of

MAX_BYTES = 2**31
_BYTES_PER_NODE = 32
_BLOCK = 2**24
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class File(NamedTuple):
    """`name` is what messages show; `read` gives the unpacked content."""

    name: str
    read: Callable[[], bytes]
    worksheet: Callable[[], Worksheet] | None = None
    """If it is a sheet of a workbook. It then reads as CSV."""

    @classmethod
    def of_sheet(cls, name: str, worksheet: Callable[[], Worksheet]) -> "File":
        return cls(name, lambda: worksheet().text, worksheet)

    @property
    def is_sheet(self) -> bool:
        return self.worksheet is not None

    @property
    def base_name(self) -> str:
        return re.sub(r"\.(gz|bz2|xz)$", "", Path(self.name).name.lower())


def open_files(path: Path, max_bytes: int) -> list[File]:
    """The file at `path`, or the files in that folder, archive or workbook. `book.xlsx/Sheet` names one of those."""
    with _reading(str(path)):
        if not path.exists() and (whole := next((parent for parent in path.parents if parent.is_file()), None)):
            inside = {file.name.lower(): file for file in open_files(whole, max_bytes)}
            if str(path).lower() not in inside:
                raise unknown(f"part of {whole}", path.name, (Path(file.name).name for file in inside.values()))
            return [inside[str(path).lower()]]
        if path.is_dir():
            found = (child for child in sorted(path.iterdir()) if child.is_file())
            return [File(str(child), partial(_read, child, max_bytes)) for child in found if child.name[0] != "."]
        data = _read(path, max_bytes)
        if data.startswith(b"PK\x03\x04") and _is_workbook(data, path, max_bytes):
            return [File.of_sheet(f"{path}/{name}", sheet) for name, sheet in sheets_of(data, str(path))]
        if data.startswith(b"PK\x03\x04"):
            members = _zip_members(data, path, max_bytes)
        elif data[257:263] in (b"ustar\0", b"ustar "):
            members = _tar_members(data, path, max_bytes)
        else:
            return [File(str(path), lambda: data)]
        return [
            File(f"{path}/{name}", partial(_unpack, content, f"{path}/{name}", max_bytes))
            for name, content in members
            if not PurePosixPath(name).name.startswith(".")
        ]


def choose_file(files: list[File], path: Path, notes: list[str], topic: str = "edge|links?$|ties$|network$") -> File:
    """The one file among several that is wanted. `topic` is a pattern for its name."""
    if len(files) == 1:
        return files[0]
    content = [
        file for file in files if not re.match(r"read ?me|licen[cs]e|meta\.|(notes?|about|info)$", file.base_name)
    ]
    konect = [file for file in content if file.base_name.startswith("out.") and "edge" in topic]
    on_topic = [file for file in content if re.search(topic, file.base_name)]
    exact = [file for file in on_topic if file.is_sheet and re.fullmatch(f"(?:{topic})s?", file.base_name)]
    for candidates in (content, konect, on_topic, exact):
        if len(candidates) == 1:
            if candidates is not content and candidates is not konect:
                notes.append(f"read only {Path(candidates[0].name).name} of the {len(files)} {_kind(files)}")
            return candidates[0]
    if not files:
        raise InputError(f"{path} holds no files, or only empty sheets. Check the path.")
    names = ", ".join(Path(file.name).name for file in files[:10])
    raise InputError(f"{path} holds several {_kind(files)} ({names}). Give the path of one, as in {files[0].name}.")


def _kind(files: list[File]) -> str:
    return "sheets" if files[0].is_sheet else "files"


def check_size(size: int, name: str, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{name} takes more than {max_bytes:,} bytes when unpacked. Raise max_bytes= if that is expected."
        )


def check_node_count(count: int, place: str, max_bytes: int) -> None:
    """A few bytes can declare more nodes than memory holds."""
    check_size(count * _BYTES_PER_NODE, f"{place}: a network of {count:,} nodes", max_bytes)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path; the current folder is {Path.cwd()}.") from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name} cannot be read: {error.strerror}.") from None
        raise InputError(f"{name} cannot be unpacked ({error}). Download or pack it again.") from None


def _read(path: Path, max_bytes: int) -> bytes:
    with _reading(str(path)), path.open("rb") as stream:
        check_size(path.stat().st_size, str(path), max_bytes)
        data = stream.read() if path.is_file() else _drain(stream, str(path), max_bytes)
    return _unpack(data, str(path), max_bytes)


def _unpack(data: bytes, name: str, max_bytes: int) -> bytes:
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, data):
            with _reading(name), opener(io.BytesIO(data)) as stream:
                return _drain(stream, name, max_bytes)
    return data


def _drain(stream: Any, name: str, max_bytes: int) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_size(content.tell() + len(block), name, max_bytes)
        content.write(block)
    return content.getvalue()


def _is_workbook(data: bytes, path: Path, max_bytes: int) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), str(path), max_bytes)
        if main_part(archive) is not None:
            return True
        refuse_zipped_format(archive.namelist(), str(path))
    return False


def _zip_members(data: bytes, path: Path, max_bytes: int) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            if not member.is_dir():
                with archive.open(member) as stream:
                    yield member.filename, _drain(stream, str(path), max_bytes)


def _tar_members(data: bytes, path: Path, max_bytes: int) -> Iterator[tuple[str, bytes]]:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        members = [member for member in archive if member.isfile()]
        check_size(sum(member.size for member in members), str(path), max_bytes)
        for member in members:
            yield member.name, _drain(archive.extractfile(member), str(path), max_bytes)
