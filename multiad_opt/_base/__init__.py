"""What every layer uses: errors, argument checks, random streams, threads, numba, text and tables."""
