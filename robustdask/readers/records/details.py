"""The text of a ledger's rows, which waits on disk until their amounts have been signed and reconciled."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

LOCATION, _ACCOUNT = " location", " account"  # Headers are trimmed, so none has these names.


@dataclass
class DetailSpill:
    """One file of Arrow batches, each sorted by account. A read touches only the rows that it asks for."""

    path: Path
    # Each batch's position in the file, its size, its schema and the range of its accounts.
    runs: list[tuple[int, int, pa.Schema, range]] = field(default_factory=list, repr=False)

    def append(self, entries: np.ndarray, details: dict[str, pa.Array]) -> None:
        """Write the text of some entries."""
        order = np.argsort(entries["account"], kind="stable")
        keys = {_ACCOUNT: entries["account"].copy(), LOCATION: entries["location"].copy()}
        batch = pa.record_batch(keys | details).take(order)
        accounts = range(entries["account"][order[0]], entries["account"][order[-1]] + 1)
        with self.path.open("ab") as file:
            data = batch.serialize()
            self.runs.append((file.tell(), len(data), batch.schema, accounts))
            file.write(data)

    def read(self, accounts: range) -> pa.Table:
        """The text of some accounts' entries, with the location of each."""
        parts = [pa.table({LOCATION: pa.array([], pa.int64())})]
        for position, size, schema, run_accounts in self.runs:
            if run_accounts.start < accounts.stop and accounts.start < run_accounts.stop:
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
