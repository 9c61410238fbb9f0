"""A campaign file: a problem in TOML and CSV. Reading one never runs code. See docs/campaign-file.md."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from multiad_opt._base.checks import one_of
from multiad_opt._base.errors import InputError
from multiad_opt._base.types import FilePath
from multiad_opt._graph.merging import REPEAT_RULES
from multiad_opt._graph.network import Network
from multiad_opt._io.readers.files import choose_file, open_files
from multiad_opt._io.readers.network import read_edges
from multiad_opt._io.readers.text import decode
from multiad_opt._io.storage.records import check_version
from multiad_opt._problem.problem import Problem

from .advertisers import read_advertisers
from .constraints import read_constraints
from .diffusions import DIFFUSION_KEYS, Diffusions, EdgeColumns
from .nodes import Nodes
from .section import Section

_KEYS = (
    *("format_version", "network", "diffusion", "advertisers", "nodes", "node_column"),
    *("max_seeds", "exposure_limit", "billing", "constraints"),
)
_READER_KEYS = ("format", "columns", "probability", "header", "delimiter", "encoding")
_NETWORK_KEYS = ("path", "directed", "repeats", *_READER_KEYS)
_MOST_BYTES = 2**26


def read_campaign(path: FilePath) -> Problem:
    """Read a problem from a campaign file in TOML. Reading never runs code.

    Parameters
    ----------
    path : str or Path
        Paths inside the file are relative to its folder. The file can take its edges, advertisers and nodes from CSV
        tables or from the sheets of a workbook.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If a key is unknown, or a value or a table cannot be used. The message gives the place.

    Examples
    --------
    >>> from pathlib import Path
    >>> size = Path("edges.csv").write_text("source,target,type,p\\na,b,directed,0.5")
    >>> size = Path("campaign.toml").write_text('network = "edges.csv"\\nadvertisers = 2\\nmax_seeds = 1')
    >>> mo.read_campaign("campaign.toml").names
    ('ad1', 'ad2')
    """
    return problem_from(read_toml(Path(path)), Path(path).parent, str(path))


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(choose_file(open_files(path, _MOST_BYTES), path, []), None)
    try:
        return tomllib.loads(text.data.decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text goes in quotes; write paths with /.") from None


def problem_from(description: Mapping[str, Any], folder: Path, source: str) -> Problem:
    """`source` names the description in messages."""
    check_version(description.get("format_version", 1), source)
    top = Section(description, source, _KEYS)
    diffusion = top.section("diffusion", DIFFUSION_KEYS)
    network, network_path, edge_columns = _network(top, folder)
    table = top.get("nodes", str)
    node_column = top.get("node_column", str | int)
    if table is None and node_column is not None:
        raise top.error("node_column names a column of the node table. Give nodes too, or leave it out.")
    nodes = Nodes(network, None if table is None else folder / table, node_column)
    diffusions = Diffusions(nodes.network, diffusion, edge_columns)
    advertisers = read_advertisers(top, diffusions, nodes, folder, network_path)
    constraints = read_constraints(top, nodes, diffusions, [advertiser.name for advertiser in advertisers])
    diffusions.report_unused(top)
    with top.blamed():
        limit = top.get("exposure_limit", int, 1)
        own_limits: dict[Any, Any] = nodes.numbers("exposure_limit") if table and nodes.has("exposure_limit") else {}
        problem = Problem(
            advertisers,
            dict.fromkeys(nodes.network.nodes, limit) | own_limits if own_limits else limit,
            top.get("max_seeds", int),
            constraints,
            top.get("billing", str, "average"),
        )
    nodes.report_unused_columns()
    return problem


def _network(top: Section, folder: Path) -> tuple[Network, Path, EdgeColumns]:
    given = top.need("network", str | dict)
    section = Section({"path": given} if isinstance(given, str) else given, top.place("[network]"), _NETWORK_KEYS)
    directed = section.get("directed", bool)
    section.get("header", bool)
    with section.blamed():
        repeats = one_of(section.get("repeats", str, "largest"), "rule for repeats", REPEAT_RULES)
    path = folder / Path(section.need("path", str)).expanduser()
    edges = read_edges(path, **{key: section.values[key] for key in _READER_KEYS if key in section.values})
    columns = EdgeColumns(edges.probability_heading, edges.possible_probability, repeats)
    return edges.to_network(directed, repeats), path, columns
