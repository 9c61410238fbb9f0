"""Every tuning number of the default loop."""

from dataclasses import dataclass


@dataclass
class Settings:
    """*Work* counts the members of RR sets."""

    # The size of the sample
    accuracy: float = 0.02
    """The default of the argument."""
    first_work: float = 3e5
    """The least. It is also the most for each second of a time limit, so that the first plan comes early."""
    first_sets_per_node: int = 10
    most_model_work: float = 6e7
    """With rows on reach or an own objective, margins are cheaper than a larger sample. `accuracy=` lifts this."""
    growth_exponent: float = 1.5
    """Noise falls with the root of the size, and overfitting at best with the size itself."""
    least_wanted_growth: int = 4
    most_growth: int = 32
    """For one step. A sample that allows no plan grows by this much."""
    model_leeway: float = 2.0
    """With a model, a brief solve must be this many times more accurate, since a whole one overfits more. A whole
    one may be this many times less so, since margins take out its error at less cost than a larger sample."""

    # Looks at fresh samples
    look_width: float = 0.4
    """Half the width of a look's intervals, as a share of `accuracy`."""
    sharpening: float = 4.0
    """A look at a model is this many times sharper, and so again is a second look."""
    look_effort: float = 0.25
    """The most work for a first look at a model, as a share of the scorer's usual limit."""

    # Margins
    spare_errors: float = 1.0
    """A first margin allows for this many standard errors of the look and of the sample, beyond the next interval."""
    widest_margin: float = 0.4
    most_solves: int = 6
    """On one sample."""

    # Time, as shares of what is left
    draw_share: float = 0.06
    """The most that a larger sample is expected to take."""
    step_share: float = 0.4
    """For a solve after which others may follow, and for a look."""
    last_share: float = 0.85
    """For a solve that should be the last; and of the whole limit, for all but the last fresh figures."""
    least_first_seconds: float = 0.2
    """The first sample and the first solve get these, however late it is."""
    least_share_after_rules: float = 0.5
    """Of the limit. The user's own rules, and a sample of the user's size, take no more than the rest from it."""
    seconds_after_ctrl_c: float = 1.0


SETTINGS = Settings()
