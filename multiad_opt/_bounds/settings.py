"""The tuning numbers of the first-order method. None of them affects whether its bound is valid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """A *step* is one PDHG iteration. A *check* turns the iterate into a dual point and a feasible point.

    Work is counted in the matrix entries that a step reads.
    """

    # Stopping
    most_steps: int = 200_000
    """Unless the caller gives a limit."""
    least_steps: int = 40
    """These ignore the time limit, since the bound is of little use before them. A coupled LP is also priced
    after this many steps and whenever they have doubled, and its restarts between checks are this far apart."""
    cheap_entries: int = 1_000_000
    """Up to here, `least_steps` take a tenth of a second. A larger coupled LP keeps the time limit from the start."""
    restricted_share_of_gap: float = 0.1
    """A restricted LP is solved until its own gap is this share of the whole LP's, within the next two limits."""
    loosest_restricted_gap: float = 0.02
    restricted_share_of_wanted_gap: float = 0.6
    """The tightest. The rest of the gap that the caller wants is left for the inactive columns."""

    # Restarts
    sufficient_decay: float = 0.3
    """Restart when the gap has fallen to this share of what it was at the last check that restarted."""
    artificial_restart_share: float = 0.36
    """Or when this share of the steps since the restricted solve began has passed without a restart."""
    most_primal_weight: float = 1e3
    """Its inverse is the least."""

    # Checks
    steps_per_batch: int = 20
    """Between batches we look at the clock. Unless the LP is coupled, each batch is followed by a check."""
    checks_per_doubling: int = 3
    """A coupled LP is checked about this often while the number of steps doubles."""
    most_steps_to_match_a_check: int = 400
    """It also steps for as long as a check takes, up to this many steps."""
    work_per_master_line: int = 15_000
    """What a check takes for each active column, and for each row that can bind."""

    # Columns
    first_nodes: int = 32
    """For each advertiser, beyond one for each seed that a plan can hold. A pricing pass may double an advertiser's
    active nodes, or add this many."""
    most_first_nodes_for_seeds: int = 512
    """The most nodes that enter at first on account of those seeds."""
    first_nodes_per_group: int = 8
    ranked_nodes: int = 4096
    """For each advertiser, the length of `Guide.ranking`."""
    most_scores_kept: int = 2_000_000
    """With more possible seeds than this, their scores are not kept, and the result has no `Pricing`."""

    # Step sizes
    row_weight: float = 0.3
    """The typical multiplier of a row, as a share of what its columns are worth for each unit of the row."""
    least_row_stake: float = 1e-10
    """As a share of the best column's worth, so that the multiplier of a row of worthless columns still moves."""
    least_column_mass: float = 1e-3
    """As a share of the column's worth. This limits the step of a column that is in no set or row."""
    term_size_divisor: float = 10
    """A reach term's typical size is at least its unit divided by this."""
    least_share_of_stake: float = 0.5
    """The reach terms' typical slopes account for at least this share of the objective, in equal parts."""

    # The two master LPs
    overshoot: float = 8
    """A point meant to meet a minimum on reach raises the shares by this many times the relative shortfall, but at
    most doubles them."""
    points_kept: int = 40
    """The primal master mixes this many recent points."""
    most_master_columns: int = 10_000
    """Beyond this, the dual master leaves each node only some of its advertisers."""
    spare_advertisers: int = 10
    """How many it leaves beyond the node's exposure limit."""


SETTINGS = Settings()
