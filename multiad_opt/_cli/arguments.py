"""The command line's arguments."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from multiad_opt import __version__
from multiad_opt._base.text import printable

EXPERIMENTS = ("seeds", "advertisers", "similarity", "probability", "threads", "error", "deviation", "quality")
_EPILOG = """example:
  multiad-opt solve edges.txt --advertisers 3 --max-seeds 30

exit codes: 0 done, 1 solver failed, 2 bad input, 3 infeasible, 4 unsupported, 130 interrupted"""
_AS_FLAGS = {
    r"\bdirected=False": "--undirected",
    r"\bdirected=True": "--directed",
    r"\bheader=True": "--header",
    r"\bheader=False": "--no-header",
    r"\bcolumns=\((\d+), (\d+)\)": r"--columns \1,\2",
    r"\b(columns|encoding|delimiter|format)=": r"--\1 ",
    r"\brepeats='(\w+)'": r"--repeats \1",
    r"each counts once \(network\.multiplicity [^)]*\)": "each counts once (see --repeats)",
    r"; they carry no probability to combine \([^)]*\)": "",  # the rule then applies to --probability
    r"\bnode_column=": "--node-column",
    r"\bprobability=": "--probability-column ",
    r"evaluate\(method='(\w+)'\)": r"evaluate --method \1",
    r"method='([\w-]+)'": r"--method \1",
    r"sample\((?:problem, )?size='?(\w+)'?\)": r"--size \1",
    r"give advertisers as": "give --advertisers as",
}


def as_flags(message: str) -> str:
    """Advice that names a Python argument, reworded for the command line."""
    for pattern, flag in _AS_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return message


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)}. See {self.prog} --help.\n")


def parse(words: list[str]) -> argparse.Namespace:
    top, commands = _parsers()
    arguments, extra = top.parse_known_args(words)
    if extra:
        command, flag = commands[arguments.command], extra[0].partition("=")[0]
        close = difflib.get_close_matches(flag, list(command._option_string_actions), n=1, cutoff=0.7)  # noqa: SLF001
        hint = f" Did you mean {close[0]}?" if close else ""
        if flag in ("--budget", "--budgets", "--price", "--prices"):
            hint = " Prices and budgets go in a table with the columns name,price,budget: --advertisers ads.csv."
        command.exit(2, f"error: Unknown argument {printable(flag)}.{hint} See {command.prog} --help.\n")
    return arguments


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, Any]]:
    top = _Parser(
        prog="multiad-opt",
        description="Coordinate several ad campaigns on one social network.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"multiad-opt {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *groups: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for group in groups:
            group(added)
        return added

    solve = command("solve", "choose seeds", _problem, _sampling, _time_limit, _json)
    solve.add_argument("--solver", default="auto", metavar="NAME", help="a back end; see `multiad-opt solvers`")
    solve.add_argument("--option", action="append", metavar="KEY=VALUE", help="an option of that back end")
    solve.add_argument(
        "--gap", type=float, metavar="SHARE", help="stop once the plan is proved this close to the bound"
    )
    solve.add_argument("--certify", type=float, metavar="RATIO", help="prove this share of the true optimum")
    solve.add_argument(
        "--confidence", type=float, metavar="P", help="for --certify (default 0.99) and constraints on reach (0.95)"
    )
    solve.add_argument("--output", metavar="FILE", help="save the plan as .json or .csv")

    bound = command("bound", "compute the LP upper bound and shadow prices", _problem, _sampling, _time_limit, _json)
    bound.add_argument("--method", default="auto", choices=("auto", "highs", "first-order"))
    bound.add_argument("--gap", type=float, default=1e-3, help="relative gap to prove (default 0.001)")
    bound.add_argument("--no-tighten", action="store_true", help="the LP as written, with no big-M made smaller")

    compare = command("compare", "run several back ends on one sample", _problem, _sampling, _time_limit, _json)
    compare.add_argument("--solvers", metavar="A,B", help="back ends, with commas between")
    compare.add_argument("--output", metavar="FILE", help="save the table as .csv")
    for each in solve, compare:
        each.add_argument("--no-holdout", action="store_true", help="skip scoring on fresh samples")
        each.add_argument("--verbose", action="store_true", help="print each stage and improvement on stderr")
        each.add_argument("--plot", metavar="FILE", help="save a picture as .png, .svg or .pdf")

    evaluate = command("evaluate", "score a plan on fresh samples", _problem, _json)
    evaluate.add_argument("--plan", required=True, metavar="FILE", help="a saved plan, or a CSV of advertiser,node")
    evaluate.add_argument("--method", default="auto", choices=("auto", "rr", "simulation", "exact"))
    evaluate.add_argument("--groups", metavar="ATTRIBUTE", help="also show reach by this node attribute")
    evaluate.add_argument("--size", type=int, metavar="N", help="RR sets or cascades per advertiser")

    export = command("export", "write the ILP for another solver", _problem, _sampling)
    export.add_argument("--output", required=True, metavar="FILE", help="a .lp or .mps file")

    command("solvers", "list the back ends and their options", _json)
    command("demo", "compare the back ends on a small real network")

    reproduce = command("reproduce", "run the paper's experiments on a network", _network, _json)
    reproduce.add_argument(
        "--output", default="results", metavar="FOLDER", help="run again to resume (default results)"
    )
    reproduce.add_argument("--quick", action="store_true", help="fewer points and repeats")
    reproduce.add_argument("--only", metavar="A,B", help=f"some of: {', '.join(EXPERIMENTS)}")
    reproduce.add_argument("--high", type=float, default=0.4, help="top of the range of node strengths (default 0.4)")

    for each in solve, bound, compare, evaluate, export, reproduce:
        each.add_argument("--rng", type=int, default=0, metavar="N", help="source of randomness (default 0)")
    return top, commands.choices


def _network(command: argparse.ArgumentParser, what: str = "a network file or folder") -> None:
    command.add_argument("input", metavar="INPUT", help=what)
    group = command.add_argument_group("network")
    direction = group.add_mutually_exclusive_group()
    direction.add_argument("--directed", action="store_const", const=True, help="default: what the file says")
    direction.add_argument("--undirected", action="store_const", const=False, dest="directed")
    group.add_argument(
        "--columns", type=lambda text: text.split(","), metavar="FROM,TO", help="names, or numbers from 1"
    )
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether the first row is a header")
    group.add_argument("--delimiter", metavar="CHAR")
    group.add_argument("--encoding", metavar="CODEC")
    group.add_argument("--format", metavar="NAME", help="such as edgelist, adjlist or matrix (default: detected)")


def _problem(command: argparse.ArgumentParser) -> None:
    _network(command, "a campaign file (.toml), or a network file or folder")
    group = command.add_argument_group("problem (these override a campaign file's top level)")
    group.add_argument(
        "--advertisers", metavar="N|FILE", help="how many, or a CSV or workbook of name,price,budget,max_seeds"
    )
    group.add_argument("--max-seeds", type=int, metavar="K", help="seeds in all")
    group.add_argument("--exposure-limit", type=int, metavar="R", help="ads per node (default 1)")
    spread = group.add_mutually_exclusive_group()
    spread.add_argument("--probability", metavar="P", help="a number, weighted-cascade, node-product or trivalency")
    spread.add_argument("--probability-column", metavar="COLUMN", help="the edge column that holds probabilities")
    group.add_argument(
        "--repeats",
        choices=("largest", "sum", "independent"),
        help="how the probabilities of a repeated edge combine (default largest)",
    )
    group.add_argument("--model", choices=("independent-cascade", "linear-threshold"))
    group.add_argument("--steps", type=int, metavar="N", help="a deadline: ads travel at most this many arcs")
    group.add_argument("--billing", choices=("average", "per_campaign"))
    group.add_argument("--nodes", metavar="FILE", help="a CSV or workbook of node,exposure_limit,...")
    group.add_argument("--node-column", metavar="COLUMN", help="where that table has the nodes (default: detected)")
    group.add_argument("--constraint", action="append", metavar="FILE.py:FUNCTION", help="run your own constraint")


def _sampling(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("sample")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--size", type=_size, metavar="N|exact", help="RR sets per advertiser (default: as needed)")
    source.add_argument("--accuracy", type=float, metavar="A", help="grow the sample to this accuracy")
    source.add_argument("--sample", metavar="FILE", help="use a saved sample")
    group.add_argument("--save-sample", metavar="FILE", help="save the sample as .npz")


def _time_limit(command: argparse.ArgumentParser) -> None:
    command.add_argument("--time-limit", type=float, metavar="SECONDS", help="then give the best result so far")


def _json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON in place of tables")


def _size(text: str) -> int | str:
    if text != "exact" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number or 'exact', not {text!r}")
    return text if text == "exact" else int(text)
