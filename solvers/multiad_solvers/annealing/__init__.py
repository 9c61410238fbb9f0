"""Greedy building and simulated annealing, for any linear model on RR sets. `rounds.anneal` is the way in."""
