"""What all saved files share: a kind, a format version, and labels as JSON."""

import json
from typing import Any

import numpy as np

from multiad_opt import __version__
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import FilePath, Label

FORMAT_VERSION = 1


def header(kind: str) -> dict[str, Any]:
    return {"format": f"multiad-opt {kind}", "format_version": FORMAT_VERSION, "written_by": __version__}


def parse_record(text: str | bytes, kind: str, path: FilePath) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(kind, path, error) from None
    if not isinstance(record, dict) or record.get("format") != header(kind)["format"]:
        raise InputError(f"{path} is not a {kind} saved by multiad-opt.")
    check_version(record.get("format_version"), path)
    return record


def check_version(version: object, path: FilePath) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format version: found {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade multiad-opt."
        )


def damaged(kind: str, path: FilePath, cause: object) -> InputError:
    if isinstance(cause, OSError) and cause.strerror:
        return InputError(f"Cannot read {path}: {cause.strerror}.")
    detail = f"{cause} is missing" if isinstance(cause, KeyError) else cause
    return InputError(f"{path} is cut short, damaged or not a saved {kind} ({detail}). Save it again.")


def label_to_json(label: Label) -> Any:
    """Tuples become lists, which no label can be."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if label is None or isinstance(label, str | int | float):
        return label
    raise InputError(f"Node {label!r} cannot be saved: labels must be text, numbers or tuples of these.")


def label_from_json(value: Any) -> Label:
    label: Label = tuple(map(label_from_json, value)) if isinstance(value, list) else value
    hash(label)
    return label
