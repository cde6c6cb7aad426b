"""Read Parquet on the calling thread alone. One of Arrow's threads can abort a process that exits soon after a read."""

from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def open_parquet(file: IO[bytes]) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(file, pre_buffer=False)


def parquet_frame(opened: Any) -> "pd.DataFrame":
    return opened.read(use_threads=False).to_pandas(use_threads=False)
