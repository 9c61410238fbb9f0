"""Descriptions of a problem. They compute nothing from the layers above."""
