"""The text of a ledger's rows, which waits on disk until their amounts have been signed and reconciled."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

ORIGIN, _ACCOUNT = " origin", " account"  # Headers are trimmed, so none has these names.


@dataclass
class DetailSpill:
    """One file of Arrow batches, each in order of account. Only the rows that are asked for are touched."""

    path: Path
    runs: list[tuple[int, int, pa.Schema, range]] = field(default_factory=list, repr=False)

    def append(self, entries: np.ndarray, details: dict[str, pa.Array]) -> None:
        """Write the text of some entries."""
        order = np.argsort(entries["account"], kind="stable")
        keys = {_ACCOUNT: entries["account"].copy(), ORIGIN: entries["origin"].copy()}
        batch = pa.record_batch(keys | details).take(order)
        accounts = range(entries["account"][order[0]], entries["account"][order[-1]] + 1)
        with self.path.open("ab") as file:
            data = batch.serialize()
            self.runs.append((file.tell(), len(data), batch.schema, accounts))
            file.write(data)

    def read(self, accounts: range) -> pa.Table:
        """The text of some accounts' entries, with the origin of each."""
        parts = [pa.table({ORIGIN: pa.array([], pa.int64())})]
        for position, size, schema, held in self.runs:
            if held.start < accounts.stop and accounts.start < held.stop:
                # The map is closed after each run, or all the pages that it had touched would stay in memory.
                with pa.memory_map(str(self.path)) as file:
                    file.seek(position)
                    batch = pa.ipc.read_record_batch(file.read_buffer(size), schema)
                    start, stop = np.searchsorted(
                        batch[_ACCOUNT].to_numpy(), np.array([accounts.start, accounts.stop], np.int32)
                    )
                    parts.append(
                        pa.Table.from_batches([batch.drop_columns([_ACCOUNT]).take(np.arange(start, stop))])
                    )
        return pa.concat_tables(parts, promote_options="default")
