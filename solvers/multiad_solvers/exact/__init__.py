"""The exact search: reduced-cost fixing, branch and price, and the coverage model. `stages` is the way in.

docs/how-it-works.md has the method, and the order in which to read these files.
"""
