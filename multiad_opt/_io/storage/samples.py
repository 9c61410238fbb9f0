"""Samples as NumPy archives, without pickle. docs/files.md describes the arrays."""

import json
import zipfile
from typing import Any

import numpy as np

from multiad_opt._base.atomic import replacing
from multiad_opt._base.errors import InputError, UnsupportedError
from multiad_opt._base.types import FilePath, Label
from multiad_opt._graph.diffusion import IndependentCascade, LinearThreshold, LiveEdgeModel, arc_values
from multiad_opt._graph.network import Network
from multiad_opt._problem.spread import Spread
from multiad_opt._sampling.rows import Rows
from multiad_opt._sampling.rr_sets import RRSets
from multiad_opt._sampling.sample import Contents, Part, Sample, contents_of
from multiad_opt._sampling.walk import Shard
from multiad_opt._sampling.worlds import LiveWorlds

from .records import damaged, header, label_from_json, label_to_json, parse_record

_SHARD_ARRAYS = {"starts": np.int64, "members": np.int32, "weights": np.float64, "roots": np.int32}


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
                for name, array in (
                    arrays | {key: getattr(part, key) for key in ("chances", "clicked", "live")}
                ).items():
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
            nodes = tuple(map(label_from_json, record["nodes"]))
            parts = {digest: _part(arrays, digest, about, nodes) for digest, about in record["parts"].items()}
            return Sample(
                nodes, record["size"], record["rng"], Contents(record["advertisers"], parts), record["converged"]
            )
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise damaged("sample", path, error) from error


def _part(arrays: Any, digest: str, about: dict[str, Any], nodes: tuple[Label, ...]) -> Part:
    """The kernels do not check indices, so every shape and range is checked here."""

    def get(name: str, kind: Any, *shape: int | None) -> Any:
        array = np.ascontiguousarray(arrays[f"{digest}/{name}"].astype(kind, casting="equiv", copy=False))
        if array.ndim != len(shape) or any(
            want not in (None, have) for want, have in zip(shape, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the wrong shape")
        return array

    if about["kind"] == "worlds":
        sources, targets = get("arcs", np.int32, 2, None)
        network = Network(nodes, sources, targets, directed=True)
        model = (LinearThreshold if about["threshold"] else IndependentCascade)(
            network, get("arc_values", float, None), steps=about.get("steps")
        )
        spread = Spread(model, get("node_values", float, len(nodes)), get("clicks", float, len(nodes)))
        chances = get("chances", float, None)
        clicked, live = (get("clicked", bool, len(chances), len(nodes)), get("live", bool, len(chances), len(sources)))
        return LiveWorlds(spread, chances, clicked, live)
    shards = []
    for number in range(about["shards"]):
        starts, members, weights, roots = (get(f"{number}/{name}", kind, None) for name, kind in _SHARD_ARRAYS.items())
        in_range = all(each.min(initial=0) >= 0 and each.max(initial=-1) < len(nodes) for each in (members, roots))
        whole = len(starts) - 1 == len(weights) == len(roots) and starts[0] == 0 and starts[-1] == len(members)
        if not (in_range and whole and (np.diff(starts) >= 0).all()):
            raise ValueError("its sets do not fit together")
        shards.append(Shard(Rows(starts, members, weights), roots))
    return RRSets(shards, get("alone", float, len(nodes)), float(about["unit"]))
