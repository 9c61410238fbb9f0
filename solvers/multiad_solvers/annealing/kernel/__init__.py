"""The compiled part of the search. It also runs as plain Python, under NUMBA_DISABLE_JIT=1."""
