"""The cases, by theme. Each file ends with its suites."""
