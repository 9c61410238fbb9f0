"""Samples as NumPy archives, without pickle. docs/formats.md describes the arrays."""

import json
import math
import sys
import zipfile
import zlib
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from multiad_opt._base.atomic import replacing
from multiad_opt._base.errors import InputError, UnsupportedError
from multiad_opt._base.types import FilePath, Label
from multiad_opt._graph.arcs import repeats
from multiad_opt._graph.diffusion import IndependentCascade, LinearThreshold, LiveEdgeModel, arc_values
from multiad_opt._graph.network import Network
from multiad_opt._graph.topology import index_of_labels
from multiad_opt._problem.spread import Spread
from multiad_opt._sampling.live_worlds import Flags, LiveWorlds
from multiad_opt._sampling.rows import Rows
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Contents, Part, Sample, contents_of
from multiad_opt._sampling.walk import Shard

from . import fields
from .records import damaged, header, label_from_json, label_to_json, parse_record

_SHARD_ARRAYS = ("starts", "members", "weights", "roots")
_HEADER = fields.record_of(
    {
        "nodes": fields.list_of(fields.label),
        "size": fields.size,
        "rng": fields.or_none(fields.count),
        "converged": fields.or_none(fields.flag),
        "advertisers": fields.dict_of(fields.text),
        "parts": fields.dict_of(fields.record_of({"kind": fields.among(("rr_sets", "worlds"))})),
    }
)
_RR_SETS = fields.record_of({"unit": fields.amount, "shards": fields.count}, {"thinned": fields.flag})
_WORLDS = fields.record_of({"threshold": fields.flag}, {"steps": fields.or_none(fields.count)})
_DAMAGE = (
    *(OSError, EOFError, KeyError, TypeError, ValueError, OverflowError),
    *(RuntimeError, zipfile.BadZipFile, zlib.error, TokenError),  # from a broken archive, or a broken array in it
)


def save_sample(sample: Sample, path: FilePath) -> None:
    record: dict[str, Any] = header("sample") | {
        "nodes": list(map(label_to_json, sample.nodes)),
        "size": sample.size,
        "rng": sample.rng,
        "converged": sample.converged,
        "advertisers": dict(contents_of(sample).digests),
    }
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:

        def put(name: str, array: Any) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)

        record["parts"] = {}
        for digest, part in contents_of(sample).parts.items():
            if isinstance(part, RRSets):
                record["parts"][digest] = {"kind": "rr_sets", "unit": part.unit, "shards": len(part.shards)}
                if part.is_thinned:
                    record["parts"][digest]["thinned"] = True
                put(f"{digest}/alone", part.alone)
                for number, shard in enumerate(part.each_shard()):
                    for name, array in zip(_SHARD_ARRAYS, (*shard.rows, shard.roots), strict=True):
                        put(f"{digest}/{number}/{name}", array)
            elif isinstance(part, LiveWorlds) and isinstance(model := part.spread.diffusion, LiveEdgeModel):
                record["parts"][digest] = {
                    "kind": "worlds",
                    "threshold": isinstance(model, LinearThreshold),
                    "steps": model.steps,
                }
                arrays: dict[str, Any] = {"arcs": model.network.arcs, "arc_values": arc_values(model)}
                arrays |= {"node_values": part.spread.values, "clicks": part.spread.clicks}
                for name, array in (arrays | {"chances": part.chances} | part.flags()._asdict()).items():
                    put(f"{digest}/{name}", array)
            else:
                raise UnsupportedError(
                    "A general threshold sample depends on your function and cannot be saved. "
                    f"Draw it again with size={sample.size} and rng={sample.rng}."
                )
        put("header", np.frombuffer(json.dumps(record).encode(), np.uint8))


def load_sample(path: FilePath) -> Sample:
    """Open a sample that `Sample.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Sample

    Raises
    ------
    InputError
        If the file is damaged, or comes from a later release.

    Examples
    --------
    >>> net = mo.Network.from_edges([("a", "b"), ("b", "c"), ("d", "c")])
    >>> problem = mo.Problem([mo.Advertiser("shoes", mo.IndependentCascade(net, 0.5))], max_seeds=1)
    >>> mo.sample(problem, 100, rng=0).save("sets.npz")
    >>> mo.load_sample("sets.npz").size
    100
    """
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            record = parse_record(arrays["header"].tobytes(), "sample", path)
            return _sample_from(record, arrays, path)
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged("sample", path, error) from error


def _sample_from(record: dict[str, Any], arrays: Any, path: FilePath) -> Sample:
    _HEADER(record, "")
    for name, digest in record["advertisers"].items():
        if digest not in record["parts"]:
            raise ValueError(f"advertiser {name!r} has no part")
    nodes = tuple(map(label_from_json, record["nodes"]))
    parts: dict[str, Part] = {}
    try:
        index_of_labels(nodes)  # refuses one that repeats
        for digest, about in record["parts"].items():
            read = _worlds if about["kind"] == "worlds" else _rr_sets
            parts[digest] = read(_PartArrays(arrays, digest), about, nodes)
    except InputError as error:
        raise damaged("sample", path, str(error).rstrip(".")) from None
    return Sample(nodes, record["size"], record["rng"], Contents(record["advertisers"], parts), record["converged"])


class _PartArrays(NamedTuple):
    """The kernels do not check indices, so every shape and range is checked on the way in."""

    archive: Any
    digest: str

    def has(self, name: str) -> bool:
        return f"{self.digest}/{name}" in self.archive.files

    def get(self, name: str, kind: Any, *shape: int | None, most: float = sys.float_info.max) -> Any:
        """None in `shape` is any length. The values lie from 0 to `most`."""
        array = self.archive[f"{self.digest}/{name}"]
        if not np.can_cast(array.dtype, kind, "equiv"):
            raise ValueError(f"{name} must hold {np.dtype(kind)}, not {array.dtype}")
        if array.ndim != len(shape) or any(
            want not in (None, have) for want, have in zip(shape, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong shape")
        for extreme in (array.min(), array.max()) if array.size else ():
            if not 0 <= float(extreme) <= most:
                raise ValueError(f"{name} holds {extreme}, which is out of range")
        return np.ascontiguousarray(array, kind)


def _worlds(arrays: _PartArrays, about: dict[str, Any], nodes: tuple[Label, ...]) -> LiveWorlds:
    _WORLDS(about, f"parts.{arrays.digest}")
    sources, targets = arrays.get("arcs", np.int32, 2, None, most=len(nodes) - 1)
    if (sources == targets).any() or len(repeats(sources, targets, len(nodes))[0]):
        raise ValueError("arcs holds a self-loop or a repeat")
    kind = LinearThreshold if about["threshold"] else IndependentCascade
    network = Network(nodes, sources, targets, directed=True)
    model = kind(network, arrays.get("arc_values", float, len(sources), most=1), steps=about.get("steps"))
    spread = Spread(
        model, arrays.get("node_values", float, len(nodes)), arrays.get("clicks", float, len(nodes), most=1)
    )
    if spread.digest != arrays.digest:
        raise ValueError("its diffusion does not match its fingerprint")
    chances = arrays.get("chances", float, None)
    if not math.isclose(chances.sum(), 1, rel_tol=1e-6):
        raise ValueError(f"chances add up to {chances.sum():g}, not 1")
    clicked = arrays.get("clicked", bool, len(chances), len(nodes))
    live = arrays.get("live", bool, len(chances), len(sources))
    return LiveWorlds.of_flags(spread, chances, Flags(live, clicked))


def _rr_sets(arrays: _PartArrays, about: dict[str, Any], nodes: tuple[Label, ...]) -> RRSets:
    _RR_SETS(about, f"parts.{arrays.digest}")
    if arrays.has(f"{about['shards']}/starts"):
        raise ValueError("it holds more shards than its header says")
    shards = [_shard(arrays, number, len(nodes)) for number in range(about["shards"])]
    alone = arrays.get("alone", float, len(nodes))
    return RRSets(shards, alone, float(about["unit"]), is_thinned=about.get("thinned", False))


def _shard(arrays: _PartArrays, number: int, node_count: int) -> Shard:
    weights = arrays.get(f"{number}/weights", np.float64, None)
    roots = arrays.get(f"{number}/roots", np.int32, len(weights), most=node_count - 1)
    members = arrays.get(f"{number}/members", np.int32, None, most=node_count - 1)
    starts = arrays.get(f"{number}/starts", np.int64, len(weights) + 1)
    lengths = np.diff(starts)
    if starts[0] != 0 or starts[-1] != len(members) or (lengths < 0).any():
        raise ValueError("its sets do not fit together")
    set_of_member = np.repeat(np.arange(len(weights), dtype=np.int32), lengths)
    if len(repeats(set_of_member, members, node_count)[0]):
        raise ValueError("a set holds a node twice")
    return Shard(Rows(starts, members, weights), roots)
