"""Run other people's programs, given the paths of their binaries, on our networks."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import multiad_opt as mo
from jobs import timed


def _write_arcs(net: mo.Network, path: Path, first_line: str = "") -> None:
    path.write_text(first_line)
    pd.DataFrame(np.transpose(net.arcs)).to_csv(path, sep=" ", header=False, index=False, mode="a")


class Subsim:
    """SUBSIM (Guo, Wang, Wei and Chen) on the weighted cascade."""

    def __init__(self, binary: Path, net: mo.Network, folder: Path) -> None:
        self._command, self._folder = [str(binary.resolve()), "-gname=graph", f"-dir={folder}"], folder
        _write_arcs(net, folder / "graph", f"{len(net.nodes)} {len(net.arcs[0])}\n")
        self._run("-func=format", "-pdist=wc")

    def maximise(self, seeds: int, epsilon: float) -> dict[str, float]:
        """The RR sets that it drew, and its seconds: for those, for its algorithm, and as a process."""
        process, output = timed(self._run, "-func=im", f"-seedsize={seeds}", f"-eps={epsilon}", repeats=1)
        patterns = {"sets": r"#RR sets: (\d+)", "sampling": r"greedy: ([^,]+),", "algorithm": r", time: (\S+)"}
        found = {name: float(re.findall(pattern, output)[-1]) for name, pattern in patterns.items()}
        return found | {"sets": 2 * found["sets"], "process": process}  # it keeps two collections

    def _run(self, *flags: str) -> str:
        return subprocess.run([*self._command, *flags], cwd=self._folder, capture_output=True, text=True).stdout


def hist(binary: Path, net: mo.Network, probability: float, seeds: int, folder: Path) -> tuple[float, list[int]]:
    """SUBSIM's mode for large cascades: its seconds as a process, and the positions of its seeds."""
    command = [str(binary.resolve()), "-gname=graph", f"-dir={folder}"]
    _write_arcs(net, folder / "graph", f"{len(net.nodes)} {len(net.arcs[0])}\n")
    _timed_process([*command, "-func=format", "-pdist=uniform", f"-pedge={probability}"], folder)
    seconds, _ = _timed_process([*command, "-func=im", f"-seedsize={seeds}", "-eps=0.1", "-hist=1"], folder)
    (listing,) = (folder / "result/seed").iterdir()
    return seconds, list(map(int, listing.read_text().split()))


def pmc(
    binary: Path, net: mo.Network, probability: float, seeds: int, folder: Path, worlds: int
) -> tuple[float, list[int]]:
    """Pruned Monte Carlo (Ohsaka, Akiba, Yoshida and Kawarabayashi), in the same way."""
    pd.DataFrame(np.transpose(net.arcs)).assign(p=probability).to_csv(
        folder / "graph", sep="\t", header=False, index=False
    )
    seconds, output = _timed_process([str(binary.resolve()), "graph", str(seeds), str(worlds)], folder)
    return seconds, list(map(int, re.findall(r"seed =\s+(\d+)", output)))


def _timed_process(command: list[str], folder: Path) -> tuple[float, str]:
    seconds, result = timed(subprocess.run, command, repeats=1, cwd=folder, capture_output=True, text=True, check=True)
    return seconds, result.stdout


def authors_greedy(binary: Path, problem: mo.Problem, folder: Path) -> tuple[float, dict[str, list[object]]]:
    """Lakhotia's greedy on 10n sets: its seconds as a process, and its seeds."""
    net, count = problem.network, len(problem.names)
    (folder / "attribute.txt").write_text(f"n={len(net.nodes)}\nm={len(net.arcs[0])}\na={count}\ng={count}\n")
    (folder / "budgets.txt").write_text(f"{len(net.nodes)}\n" * count)
    _write_arcs(net, folder / "graph_ic.inf")
    for number, advertiser in enumerate(problem.advertisers):
        np.savetxt(folder / f"prob{number}", advertiser.diffusion.probabilities, "%.6g")
    command = [
        str(binary.resolve()),
        "-dataset",
        f"{folder}/",
        "-epsilon",
        "0.1",
        "-k",
        str(problem.max_seeds),
        "-h",
        "1",
    ]
    seconds, result = timed(subprocess.run, command, cwd=folder, capture_output=True, text=True, check=True)
    lines = re.findall(r"seed set of advertiser \d+ :(.*)", result.stdout)
    return seconds, {
        name: [net.nodes[int(word)] for word in line.split()] for name, line in zip(problem.names, lines, strict=True)
    }
