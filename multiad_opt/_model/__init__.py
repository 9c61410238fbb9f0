"""Pyomo in, Formulation out; programs as arrays; HiGHS."""
