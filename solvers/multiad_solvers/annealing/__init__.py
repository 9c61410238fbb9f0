"""The search for any linear model: a pool of seeds, an outline of the rows, and chains of annealing."""
