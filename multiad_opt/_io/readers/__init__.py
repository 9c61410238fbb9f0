"""Networks and small tables, read as people publish and save them."""

from .imm import folder_advertisers
from .network import read_network
from .table import TextTable, column_key, read_table

__all__ = ["TextTable", "column_key", "folder_advertisers", "read_network", "read_table"]
