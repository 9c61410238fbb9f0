"""Run the paper's experiments on a network, write CSV and PNG, and resume after an interruption."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from multiad_opt._base.atomic import replacing
from multiad_opt._base.errors import InputError
from multiad_opt._base.table import Row, Table
from multiad_opt._graph.network import Network, topology_of
from multiad_opt._io.plots import new_axes, save_picture, tidy
from multiad_opt._io.storage.records import header, parse_record

from .experiments import ALL_DRAWS, EXPERIMENTS, Experiment, Setting

_PROGRESS_FILE = "progress.json"


def run_experiments(
    network: Network, names: Sequence[str], folder: Path, quick: bool, high: float, rng: int
) -> list[Row]:
    """Returns each experiment's headline findings."""
    setting = Setting(network, quick, high, rng)
    record = _progress(folder, {"network": topology_of(network).digest, "quick": quick, "high": high, "rng": rng})
    findings = []
    for name in names:
        experiment, rows = EXPERIMENTS[name], []
        points = experiment.points(setting)
        for number, point in enumerate(points, 1):
            key = f"{experiment.measure.__name__} {json.dumps(point)}"
            if key not in record["done"]:
                print(f"{name} {number}/{len(points)}: {json.dumps(point)[1:-1]}", file=sys.stderr, flush=True)
                record["done"][key] = [point | row for row in experiment.measure(setting, **point)]
                with replacing(folder / _PROGRESS_FILE) as temporary:
                    temporary.write_text(json.dumps(record))
            rows += record["done"][key]
        curves = experiment.curves(Table(rows).to_frame())
        Table(curves.reset_index().to_dict("records")).to_csv(folder / f"{name}.csv")
        _draw(experiment, curves, folder / f"{name}.png")
        findings += [
            {"experiment": name, "finding": text, "value": float(value)} for text, value in experiment.findings(curves)
        ]
    return findings


def _progress(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    path = folder / _PROGRESS_FILE
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            return header("experiments") | {"settings": settings, "done": {}}
        record = parse_record(path.read_bytes(), "experiments", path)
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror}.") from error
    if differing := [key for key in settings if record["settings"].get(key) != settings[key]]:
        raise InputError(f"{folder} holds results for another {differing[0]} setting. Choose another --output folder.")
    return record


def _draw(experiment: Experiment, curves: Any, path: Path) -> None:
    ax = tidy(new_axes())
    curves = curves.drop(columns=ALL_DRAWS, errors="ignore")  # other draws, so the bound drawn is not its bound
    for name in curves:
        style = {"color": "black", "linestyle": "--"} if name == "LP-OPT" else {"marker": "o", "markersize": 4}
        ax.plot(curves.index, curves[name], label=name, **style)
    ax.set(title=experiment.title, xlabel=curves.index.name.replace("_", " "), ylabel=experiment.y_label)
    if experiment.log_x:
        ax.set_xscale("log")
        ax.minorticks_off()
    ax.set_xticks(curves.index, [f"{value:g}" for value in curves.index])
    if len(curves.columns) > 1:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    save_picture(ax, path)
