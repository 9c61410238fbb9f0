"""The ILP's tuning numbers and tolerances. Those for other solvers are in `external`."""

from dataclasses import dataclass

ROUNDING = 1e-9
"""Two sums that differ by this share count as equal."""
INTEGRALITY = 1e-6
"""A value this close to a whole number counts as whole."""
CUTOFF_MARGIN = 2e-7
"""A node is pruned unless it could beat the incumbent by this share. The state calls five times as much optimal."""
REFUTING_MARGIN = 1e-5
"""A solver's bound is wrong if the incumbent beats it by this share."""


@dataclass(frozen=True)
class Settings:
    """*Work* counts the entries of the RR sets' index that pricing reads, about 1 ns each. Unlike time, it repeats.

    A *pair* is an advertiser with a node of the network: a possible seed.
    """

    # The back end
    default_sets: int = 10_000
    default_sets_for_hard_models: int = 2000
    """With constraints beyond packing, or a concave value."""
    least_sets_per_network_node: int = 10
    default_worlds: int = 100
    """With per-campaign billing, or terms on single campaigns."""

    # The quick ILP, with which `auto` and `search` end on a toy
    quick_work: float = 1e9
    """Also the first turn of any branch and price."""
    small_model_entries: int = 5000
    """HiGHS gets only a coverage model of this size. In any ILP, such a model's optimum is confirmed."""
    quick_most_highs_nodes: int = 500

    # Reduced-cost fixing
    fixing_lp_gap: float = 1e-4

    # Where branch and price is tried
    most_terms_each: int = 32
    widest_objective: float = 1e6
    """Over its smallest term. The cutoff is a share of the objective, and would drown far smaller terms."""

    # Turns of branch and price, and of HiGHS
    stalled_gap_share: float = 0.9
    """A turn has stalled if it leaves more than this share of the gap."""
    side_share: float = 0.3
    """What a side task may take: HiGHS of the work while it makes no progress, one round of pricing of the work so
    far, and the LP for fixing of the time left."""
    work_per_lp: int = 2_000_000
    """What each LP counts as. So does each node, so that a limit on work always ends the run."""

    # Column generation
    most_lps_per_node: int = 40
    tailing_off: float = 0.3
    """Branch once the bound exceeds the master's value by only this share of that value's lead over the cutoff."""
    first_pricing_work: int = 3_000_000
    """For each block. Only if this finds no column does the search go on."""

    # The pricing problem
    columns_per_pricing: int = 6
    most_pricing_depth: int = 64
    """Its search gives up at sets with this many free seeds."""
    most_block_rows: int = 3
    """How many of the model's rows it respects. Each costs as much as a reach term."""

    # The restricted master problem
    slack_penalty: float = 1e4
    """For missing a row, as a multiple of the largest cost."""
    most_columns: int = 1200
    """With more, those that the node forbids are deleted."""

    # The coverage model in HiGHS
    feasibility: float = 1e-7
    """Pricing widens its rows by this share too, and a column with a smaller value is not in use."""
    confirming_feasibility: float = 1e-8
    """For a second solve, without presolve, that confirms the first."""
    tiny_entry: float = 1e-5
    """A larger model's optimum is confirmed only if its normalised matrix has an entry below this."""
    most_no_good_cuts: int = 50


SETTINGS = Settings()
