"""Saving and loading plans and samples."""
