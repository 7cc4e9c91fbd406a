"""The columns of a Parquet file, as plain arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check_size
from spikeid.io.formats._folders import entries_of


def parts_of(folder: Path) -> list[Path]:
    """The files of a table that is partitioned into folders such as ``unit=7``."""
    parts = (own for own in entries_of(folder) if own.is_dir() and "=" in own.name)
    return [file for own in parts for file in own.rglob("*.parquet")]


def parquet_columns(path: Path) -> dict[str, Any]:
    """A column of lists is a list of arrays, and durations are seconds, with ``_s`` after their name."""
    import pyarrow as pa
    from pyarrow import parquet

    with reporting_damage(f"Parquet in {path.name}"):
        files = [path] if path.is_file() else parts_of(path)
        headers = [parquet.read_metadata(file) for file in files]
        groups = [own.row_group(at) for own in headers for at in range(own.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        # Repeated values take next to no room in the file, and eight bytes each here.
        check_size(sum(max(c.total_uncompressed_size, 8 * c.num_values) for c in chunks), path)
        table = parquet.read_table(path, use_threads=False, page_checksum_verification=True)
        columns: dict[str, Any] = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            if pa.types.is_dictionary(column.type):
                column = column.cast(column.type.value_type)
            values = column.to_numpy(zero_copy_only=False)
            if pa.types.is_nested(column.type):
                columns[name] = [np.asarray(() if cell is None else cell) for cell in values]
            elif values.dtype.kind == "m":
                columns[f"{name}_s"] = values / np.timedelta64(1, "s")
            elif values.dtype.kind == "M":
                columns[f"{name}_s"] = (values - np.nanmin(values)) / np.timedelta64(1, "s")
            else:
                columns[name] = values
    return {name: cells for name, cells in columns.items() if not name.startswith("__index")}
