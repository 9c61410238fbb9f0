"""The commands. Results go through `arguments.say` to stdout; all else that is printed goes to stderr."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import multiad_opt as mo
from multiad_opt._base.checks import one_of
from multiad_opt._base.text import number_text
from multiad_opt._io import plan_plot, plots
from multiad_opt._io.storage.plans import plain, plan_record, read_seeds, revenue_record
from multiad_opt._io.storage.records import label_to_json
from multiad_opt._model.capability import Capability
from multiad_opt.backend import _registry as registry

from . import inputs
from .arguments import EXPERIMENTS


def solve(arguments: Namespace) -> str:
    _check_outputs(arguments, (".json", ".csv"))
    registry.load(arguments.solver)  # a misspelt name fails before a long read
    problem = inputs.problem_of(arguments)
    options = inputs.backend_options(arguments, problem)
    backend = registry.prepared(problem, arguments.solver, options)
    plan = mo.solve(
        problem,
        arguments.solver,
        **_sampling(arguments, problem, backend),
        time_limit=arguments.time_limit,
        holdout=not arguments.no_holdout,
        certify=arguments.certify,
        confidence=arguments.confidence,
        **options,
    )
    plan = replace(plan, settings={**plan.settings, "command": ["multiad-opt", *arguments.words]})
    arguments.say(json.dumps(plan_record(plan), indent=1) if arguments.json else plan.table(most_seeds=50))
    if arguments.output:
        plan.save(arguments.output)
    if arguments.plot:
        plots.save_picture(plan.plot(plots.new_axes(plan_plot.FIGURE_SIZE)), arguments.plot)
    return plan.status


def bound(arguments: Namespace) -> str:
    _check_outputs(arguments)
    problem = inputs.problem_of(arguments)
    sampling = _sampling(arguments, problem)
    result = mo.upper_bound(
        problem,
        method=arguments.method,
        gap=arguments.gap,
        time_limit=arguments.time_limit,
        tighten=not arguments.no_tighten,
        **sampling,
    )
    prices = result.price_table(sys.maxsize if arguments.json else 10)
    if arguments.json:
        shares = [{"node": label_to_json(v), "advertiser": j, "share": x} for (v, j), x in result.fractional.items()]
        facts = {name: getattr(result, name) for name in ("value", "attained", "gap", "status", "method", "tightened")}
        _print_json(arguments, facts | {"prices": prices.rows, "fractional": shares})
        return result.status
    arguments.say(f"LP bound: {number_text(result.value)} ({result.method}, {result.status.replace('_', ' ')})")
    if result.tightened:
        arguments.say(f"A big-M was made smaller in {', '.join(result.tightened)}. --no-tighten keeps it as written.")
    if result.attained is not None:
        arguments.say(f"A fractional solution attains {number_text(result.attained)} (gap {result.gap:.3%})")
    if len(prices):
        arguments.say(f"\nLargest shadow prices\n{prices}")
    return result.status


def compare(arguments: Namespace) -> str | None:
    _check_outputs(arguments, (".csv",))
    names = arguments.solvers and [
        one_of(name.strip(), "back end", mo.backends()) for name in arguments.solvers.split(",")
    ]
    problem = inputs.problem_of(arguments)
    sampling = _sampling(arguments, problem)
    table = mo.compare(problem, names, time_limit=arguments.time_limit, holdout=not arguments.no_holdout, **sampling)
    _show(arguments, table, table.rows)
    if arguments.output:
        table.to_csv(arguments.output)
    if arguments.plot:
        plots.save_picture(table.plot(plots.new_axes()), arguments.plot)
    return "interrupted" if any(row["status"] == "interrupted" for row in table) else None


def evaluate(arguments: Namespace) -> None:
    problem = inputs.problem_of(arguments)
    seeds = read_seeds(arguments.plan, problem)
    result = mo.evaluate(
        problem, seeds, arguments.method, size=arguments.size, rng=arguments.rng, groups=arguments.groups
    )
    record = revenue_record(result) | {
        "objective": result.objective and asdict(result.objective),
        "checks": result.checks.rows,
    }
    _show(arguments, repr(result), record | ({} if result.groups is None else {"groups": result.groups.rows}))


def export(arguments: Namespace) -> None:
    _check_outputs(arguments, (".lp", ".mps"))
    problem = inputs.problem_of(arguments)
    sample = _sampling(arguments, problem, registry.prepared(problem, "ilp", {}), needed=True)["sample"]
    mo.export_model(problem, sample, arguments.output)
    print(f"Wrote the ILP on a sample of size {sample.size}.", file=sys.stderr)


def solvers(arguments: Namespace) -> None:
    rows: list[dict[str, Any]] = []
    for name in mo.backends():
        try:
            backend = registry.load(name)
        except mo.SolverError as error:
            rows.append({"name": name, "options": {}, "capabilities": [], "about": str(error)})
            continue
        able = [str(each.name).lower() for each in Capability if each in backend.capabilities]
        about = (backend.__doc__ or "").strip().split("\n")[0]
        rows.append({"name": name, "options": registry.options_of(backend), "capabilities": able, "about": about})
    if arguments.json:
        _print_json(arguments, rows)
        return
    for row in rows:
        options = ", ".join(f"{key}={value}" for key, value in row["options"].items()) or "none"
        lines = [row["about"], f"options: {options}", f"honours: {', '.join(row['capabilities']) or 'built-in limits'}"]
        arguments.say("\n  ".join([row["name"], *lines]))


def demo(arguments: Namespace) -> None:
    import networkx as nx

    network = mo.Network.from_networkx(nx.les_miserables_graph())
    offers = {"books": (1.0, None), "theatre": (2.0, 40), "bread": (1.5, 24)}
    advertisers = [
        mo.Advertiser(name, mo.IndependentCascade.node_product(network, high=0.6, rng=number), price, budget)
        for number, (name, (price, budget)) in enumerate(offers.items())
    ]
    arguments.say(
        f"Les Misérables: {len(network.nodes)} characters, {network.edge_count} ties. One ad each, 8 ads in all."
    )
    arguments.say(
        mo.Table(
            {"advertiser": each.name, "price": f"{each.price:.2f}", "budget": each.budget or "none"}
            for each in advertisers
        )
    )
    print("\nSolving...\n", file=sys.stderr, flush=True)
    names = ["ilp", "local-search", "greedy", "continuous-greedy", "lp-rounding", "max-degree", "eigen-centrality"]
    table = mo.compare(mo.Problem(advertisers, max_seeds=8), names, rng=0)
    arguments.say(f"{table}\n\n{table.plans['ilp']}")


def reproduce(arguments: Namespace) -> None:
    from .reproduce import run_experiments

    wanted = arguments.only.split(",") if arguments.only else EXPERIMENTS
    names = [one_of(name.strip(), "experiment", EXPERIMENTS) for name in wanted]
    if inputs.names_campaign(arguments):
        raise mo.InputError("reproduce makes its own advertisers: give it a network, not a campaign file.")
    plots.require_matplotlib()
    network = mo.read_network(arguments.input, **inputs.network_options(arguments))
    findings = run_experiments(network, names, Path(arguments.output), arguments.quick, arguments.high, arguments.rng)
    _show(arguments, mo.Table(findings), findings)


def _sampling(arguments: Namespace, problem: mo.Problem, backend: Any = None, needed: bool = False) -> dict[str, Any]:
    """Keywords for the library. The sample is drawn here only if a flag needs it in hand."""
    size, rng = arguments.size, arguments.rng
    if not (needed or arguments.sample or arguments.save_sample or arguments.accuracy is not None):
        return {"size": size, "rng": rng}
    if size is None and arguments.accuracy is None and backend is not None:
        size = registry.default_size(problem, backend)
    sample = (
        mo.load_sample(arguments.sample)
        if arguments.sample
        else mo.sample(problem, size, rng, accuracy=arguments.accuracy)
    )
    if arguments.save_sample:
        sample.save(arguments.save_sample)
    return {"sample": sample, "rng": rng}


def _check_outputs(arguments: Namespace, endings: Iterable[str] = ()) -> None:
    """Before the work, so that none is lost."""
    output, plot = getattr(arguments, "output", None), getattr(arguments, "plot", None)
    if output:
        one_of(Path(output).suffix.lower(), "ending for --output", endings)
    if plot:
        plots.check_picture_path(plot)
    taken = inputs.files_read(arguments)
    for path in map(Path, filter(None, (output, plot, arguments.save_sample))):
        if not path.absolute().parent.is_dir():
            raise mo.InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.resolve() in taken:
            raise mo.InputError(f"{path} is an input or another output of this command; write to another file.")
        taken.add(path.resolve())


def _show(arguments: Namespace, table: mo.Table | str, data: Any) -> None:
    if arguments.json:
        _print_json(arguments, data)
    else:
        arguments.say(table)


def _print_json(arguments: Namespace, data: Any) -> None:
    arguments.say(json.dumps(plain(data), indent=1))
