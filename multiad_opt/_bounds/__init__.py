"""LP-OPT: a bound on every plan's objective."""
