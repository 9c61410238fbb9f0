"""Run benchmark suites, beside another checkout or with a setting changed, and print their tables in Markdown."""

import argparse
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from registry import SUITES
from suite import Column, Figures, Suite

ROOT = Path(__file__).resolve().parent.parent
PACKAGE_FOLDERS = ".", "models", "solvers"

Results = dict[tuple[str, float | None], list[Figures]]
"""By case and time limit, the figures for each value of `rng`."""


class Version(NamedTuple):
    name: str
    checkout: Path = ROOT
    settings: tuple[str, ...] = ()


def parser() -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=__doc__)
    add = result.add_argument
    add("suites", nargs="+", choices=SUITES, metavar="SUITE", help=", ".join(SUITES))
    add("--cases", nargs="+", metavar="NAME", help="only these")
    add("--limits", nargs="+", type=float, metavar="SECONDS", help="only the columns with these limits; 0 for none")
    add("--runs", type=int, help="how many values of rng, in place of the suite's own number")
    add("--data", type=Path, metavar="FOLDER", help="the published networks; without it, generated ones are used")
    add("--peer", action="append", default=[], metavar="NAME=BINARY", help="subsim, pmc or authors")
    add("--against", type=Path, metavar="CHECKOUT", help="run this checkout too")
    add("--set", action="append", default=[], metavar="FILE.NAME=VALUE", help="run with this too: search.chains=1")
    add("--each", action="store_true", help="print the figures of each run as well")
    add("--write", nargs="?", type=Path, const=ROOT / "docs/benchmarks.md", metavar="PAGE", help="update its tables")
    return result


def narrowed(suite: Suite, options: argparse.Namespace) -> Suite:
    cases = {name: case for name, case in suite.cases.items() if not options.cases or name in options.cases}
    if not cases:
        raise SystemExit(f"The cases are: {'; '.join(suite.cases)}.")
    columns = [each for each in suite.columns if not options.limits or (each.time_limit or 0) in options.limits]
    return suite._replace(cases=cases, columns=columns, runs=options.runs or suite.runs)


def measure(name: str, suite: Suite, version: Version, options: argparse.Namespace) -> Results:
    limits = dict.fromkeys(column.time_limit for column in suite.columns)
    if any(column.is_share for column in suite.columns):
        limits[None] = None
    trials = [(case, limit, rng) for case in suite.cases for limit in limits for rng in range(suite.runs)]
    results: Results = defaultdict(list)
    for batch in [[trial] for trial in trials] if suite.is_isolated else [trials]:
        for (case, limit, rng), figures in zip(batch, worked(name, batch, version, options), strict=True):
            results[case, limit].append(figures)
            if options.each:
                texts = ", ".join(f"{figure} {value:.6g}" for figure, value in figures.items())
                print(f"{version.name}, {case}, time_limit={limit}, rng={rng}: {texts}", flush=True)
    return results


def worked(name: str, trials: list, version: Version, options: argparse.Namespace) -> Iterator[Figures]:
    order = {
        "suite": name,
        "trials": trials,
        "settings": version.settings,
        "data": options.data and str(options.data),
        "peers": dict(peer.split("=", 1) for peer in options.peer),
    }
    path = os.pathsep.join(str(version.checkout / folder) for folder in PACKAGE_FOLDERS)
    command = [sys.executable, ROOT / "benchmarks/worker.py", json.dumps(order)]
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, stdout=subprocess.PIPE, text=True) as worker:
        yield from map(json.loads, worker.stdout)
    if worker.returncode:
        raise SystemExit(f"The suite {name} failed on {version.name}.")


def cell(column: Column, case: str, results: Results) -> str:
    values = [run[column.figure] for run in results[case, column.time_limit] if column.figure in run]
    if not values:
        return ""
    unit = fmean(run[column.figure] for run in results[case, None]) if column.is_share else 1
    return format(column.summary(values) / unit, column.spec)


def table(suite: Suite, by_version: dict[Version, Results]) -> str:
    rows = [[suite.heading, *(column.heading for column in suite.columns)], ["---", *["--:"] * len(suite.columns)]]
    for case in suite.cases:
        for version, results in by_version.items():
            label = case if len(by_version) == 1 else f"{case}: {version.name}"
            rows.append([label, *(cell(column, case, results) for column in suite.columns)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def write(page: Path, name: str, text: str) -> None:
    """In place of the table that follows the line `<!-- name -->`."""
    mark = f"<!-- {name} -->\n\n"
    pattern = re.escape(mark) + r"(\|.*\n)*"
    changed, count = re.subn(pattern, lambda _: mark + text, page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must have the line {mark.strip()} once, and an empty line after it.")
    page.write_text(changed, encoding="utf-8")


def main() -> None:
    options = parser().parse_args()
    if options.write and (options.against or options.set):
        raise SystemExit("The page shows this checkout alone: leave out --against and --set.")
    versions = [Version("here")]
    if options.against:
        versions.append(Version(options.against.resolve().name, options.against.resolve()))
    versions += [Version(each, settings=tuple(each.split())) for each in options.set]
    for name in options.suites:
        suite = narrowed(SUITES[name], options)
        text = table(suite, {version: measure(name, suite, version, options) for version in versions})
        print(text, flush=True)
        if options.write:
            write(options.write, name, text)


if __name__ == "__main__":
    main()
