"""The advertisers of a campaign file."""

from pathlib import Path
from typing import Any

from multiad_opt._base.checks import whole_number
from multiad_opt._base.errors import InputError
from multiad_opt._io.readers.amounts import split_amount
from multiad_opt._io.readers.imm import folder_advertisers
from multiad_opt._io.readers.table import read_table
from multiad_opt._problem.advertiser import Advertiser

from .diffusions import DIFFUSION_KEYS, Diffusions
from .nodes import Nodes
from .section import Section, report_unused

_NUMBER_KEYS = ("price", "budget", "max_seeds", "high", "rng", "steps")
_KEYS = ("name", "price", "budget", "max_seeds", "node_values", "click_probability", "value", *DIFFUSION_KEYS)
_USUAL_COLUMNS = ("name", "price", "budget", "max_seeds", "probability", "node_values", "click_probability")


def read_advertisers(
    top: Section, diffusions: Diffusions, nodes: Nodes, folder: Path, network_path: Path
) -> list[Advertiser]:
    given = top.get("advertisers", list | str | int)
    if isinstance(given, str):
        sections = _from_table(folder / given)
    else:
        if isinstance(given, int):
            with top.blamed():
                given = [{"name": f"ad{number + 1}"} for number in range(whole_number(given, "advertisers", 1))]
        elif given is None:
            given = _from_folder(top, diffusions.shared, network_path)
        sections = [Section(values, top.place(f"advertiser {number}"), _KEYS) for number, values in enumerate(given, 1)]
    advertisers = []
    for section in sections:
        with section.blamed():
            per_node = {key: section.get(key, float | str) for key in ("node_values", "click_probability")}
            advertisers.append(
                Advertiser(
                    section.need("name", str),
                    diffusions.of_next_advertiser(section.need("name", str), section),
                    section.get("price", float, 1.0),
                    section.get("budget", float),
                    section.get("max_seeds", int),
                    value=section.get("value", list),
                    set_value=None,
                    **{
                        key: nodes.numbers(value, key == "click_probability") if isinstance(value, str) else value
                        for key, value in per_node.items()
                    },
                )
            )
    return advertisers


def _from_folder(top: Section, shared: Section, network_path: Path) -> list[dict[str, Any]]:
    found = folder_advertisers(network_path)
    if found is None:
        raise top.error("Say who advertises: give advertisers as a number or as a CSV table.")
    own = "probability" not in shared.values
    return [
        {"name": f"ad{number}", "budget": budget} | ({"probability": attribute} if own else {})
        for number, (attribute, budget) in enumerate(found, 1)
    ]


def _from_table(path: Path) -> list[Section]:
    columns = [key for key in _KEYS if key != "value"]
    table = read_table(path, [*columns, "advertiser"], r"advertiser|campaign|\bads?\b")
    keys = table.header
    if "name" not in keys:
        keys = ["name" if key == "advertiser" else key for key in keys]
    report_unused(table.name, (key for key in keys if key not in columns), keys, _USUAL_COLUMNS)
    if "name" not in keys or not table.rows:
        raise InputError(f"{table.name} needs a column named 'name', and a row for each advertiser.")
    sections = []
    for line, cells in table.rows:
        values: dict[str, Any] = {key: cell for key, cell in zip(keys, cells, strict=True) if cell and key in columns}
        for key, cell in values.items():
            if key in _NUMBER_KEYS or (key != "name" and split_amount(cell)):
                number = table.number(cell, line, key)
                values[key] = int(number) if number == int(number) else number
        sections.append(Section(values, f"{table.name}, line {line}", columns))
    return sections
