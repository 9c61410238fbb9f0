"""Binary formats that are not read. Each is named, with a way to load it."""

import re
from collections.abc import Collection

from multiad_opt._base.errors import InputError

OTHER_OFFICE_FILE = "is a spreadsheet or an office document of a kind that is not read. Save the table as .xlsx or CSV."
PARQUET = rb"PAR1[\x00-\x08\x15]"
_PICKLE = rb"\x80[\x02-\x05]|\([dl]p\d+\n|[\]}]q[\x00\x01]|ccopy_?reg\n|c(networkx|pandas|numpy)[\w.]*\n\w+\n"
_THEN_THE_MATRIX = "and pass the sparse matrix to read_network, or two arrays of ends to Network.from_arrays."
_THEN_THE_FRAME = "and pass the frame to read_network, or save it as CSV."
_MATLAB = f"is a MATLAB file, which is not read. Load it with scipy.io.loadmat, {_THEN_THE_MATRIX}"
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": OTHER_OFFICE_FILE,
    _PICKLE: (
        "is a Python pickle, which is never loaded, because that can run code. If you trust it, "
        "load it yourself, and pass the graph to Network.from_networkx or the frame to read_network."
    ),
    rb"\x93NUMPY": f"is a NumPy array (.npy), which is not read. Load it with numpy.load, {_THEN_THE_MATRIX}",
    rb"MATLAB 5\.0 MAT-file": _MATLAB,
    rb"MATLAB 7\.3 MAT-file": f"is a MATLAB 7.3 file, which is not read. Load it with h5py, {_THEN_THE_MATRIX}",
    rb"\x89HDF\r\n": f"is an HDF5 file, which is not read. Load it with h5py or pandas.read_hdf, {_THEN_THE_FRAME}",
    PARQUET: (
        "is a Parquet file, which is read only as a table of edges. Load it with pandas.read_parquet, and save it as "
        "CSV. A frame of nodes can also go to read_network as its node_table."
    ),
    rb"ARROW1\0|FEA1\0": f"is a Feather file, which is not read. Load it with pandas.read_feather, {_THEN_THE_FRAME}",
    rb"SQLite format 3\0": f"is a SQLite database, which is not read. Query it with pandas.read_sql, {_THEN_THE_FRAME}",
    rb"<stata_dta>": f"is a Stata file, which is not read. Load it with pandas.read_stata, {_THEN_THE_FRAME}",
    rb"\$FL[23]@": f"is an SPSS file, which is not read. Load it with pandas.read_spss, {_THEN_THE_FRAME}",
    rb"(RDX\d\n)?X\n\0\0\0": "is an R data file, which is not read. Load it in R, and save the table with write.csv.",
}


def refuse_binary_format(data: bytes, name: str) -> None:
    for signature, what in _SIGNATURES.items():
        if re.match(signature, data):
            raise InputError(f"{name} {what}")
    if name.lower().endswith(".mat") and b"\0\0\0" in data[:20]:  # version 4 has no signature
        raise InputError(f"{name} {_MATLAB}")


def refuse_zipped_format(members: Collection[str], name: str) -> None:
    """Some formats are zip archives. This is for one that is no workbook."""
    if {"[Content_Types].xml", "mimetype"}.intersection(members):
        raise InputError(f"{name} {OTHER_OFFICE_FILE}")
    if members and all(member.endswith(".npy") for member in members):
        loader = "scipy.sparse.load_npz" if "format.npy" in members else "numpy.load"
        raise InputError(
            f"{name} is a NumPy archive (.npz), which is not read. Load it with {loader}, {_THEN_THE_MATRIX}"
        )
    if any(member.endswith("/data.pkl") for member in members):
        raise InputError(
            f"{name} is a PyTorch file, which is never loaded, because that can run code. If you trust it, load it "
            "with torch.load, and pass the two rows of its edge_index, as NumPy arrays, to Network.from_arrays."
        )
