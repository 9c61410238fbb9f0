"""The table of verdicts on the rows that depend on reach."""

from collections import Counter
from collections.abc import Iterable

from multiad_opt._base.errors import warn
from multiad_opt._base.table import Row, Table, cell, interval_cell
from multiad_opt._base.text import number_text, printable

_ROWS_NAMED = 3


def checks_table(rows: Iterable[Row]) -> Table:
    """Each has constraint, value, low, high, at_least, at_most and verdict: holds, unsure or broken.

    A row on the reach in a group also has group and group_reach. If `exact` is true, nothing in it was sampled.
    """
    shown = {
        "constraint": cell("constraint"),
        "group": cell("group"),
        "its reach": cell("group_reach"),
        "fresh value": _value_text,
        "must be": _sides_text,
        "verdict": cell("verdict"),
    }
    return Table(rows, shown)


def overall_verdict(checks: Table) -> str | None:
    verdicts = {row["verdict"] for row in checks}
    return next((verdict for verdict in ("broken", "unsure", "holds") if verdict in verdicts), None)


def checks_summary(checks: Table) -> list[str]:
    """A line, if there are any rows."""
    counts = Counter(row["verdict"] for row in checks)
    if not counts:
        return []
    is_exact = all(row.get("exact") for row in checks)
    basis = "exactly, without sampling error" if is_exact else "on fresh samples"
    if counts.keys() == {"holds"}:
        if len(checks) == 1:
            return [f"Constraint {checks.rows[0]['constraint']} holds {basis}"]
        return [f"All {len(checks):,} constraints on reach hold {basis}"]
    others = [f"{verdict}: {described_rows(checks, verdict)}" for verdict in ("broken", "unsure") if counts[verdict]]
    return [f"Constraints on reach: {counts['holds']} of {len(checks)} hold {basis}; {'; '.join(others)}"]


def described_rows(checks: Table, verdict: str) -> str:
    rows = [row for row in checks if row["verdict"] == verdict]
    texts = [
        row["constraint"]
        + (f" is {_value_text(row)} and must be {_sides_text(row)}" if row["value"] is not None else "")
        for row in rows[:_ROWS_NAMED]
    ]
    return ", ".join(texts) + f", and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)


def warn_if_broken(checks: Table) -> None:
    if overall_verdict(checks) == "broken":
        warn(f"These seeds break a constraint on reach: {printable(described_rows(checks, 'broken'))}.")


def _value_text(row: Row) -> str:
    return interval_cell("value")(row | {"value_low": row["low"], "value_high": row["high"]})


def _sides_text(row: Row) -> str:
    sides = [
        f"{sign} {number_text(row[key])}"
        for key, sign in (("at_least", ">="), ("at_most", "<="))
        if row[key] is not None
    ]
    return " and ".join(sides)
