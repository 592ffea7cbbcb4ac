#!/bin/sh
# Fills the kernel cache for ingest, har, monitor and updates, and for every x86-64 processor with AVX2.
set -eu
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
robustdask demo "$scratch/demo" --quiet >/dev/null
python - "$scratch" <<'PYTHON'
import sys

import robustdask as rd

rows = rd.simulate(200)["balance"].to_series().dropna().reset_index()
is_last = rows["day"] == rows["day"].max()
rows[~is_last].to_csv(f"{sys.argv[1]}/history.csv", index=False)
rows[is_last].to_csv(f"{sys.argv[1]}/today.csv", index=False)
PYTHON
robustdask detect "$scratch/history.csv" --out "$scratch/har.zarr" --quiet >/dev/null
robustdask update "$scratch/har.zarr" "$scratch/today.csv" --quiet >/dev/null
python -m robustdask.kernels.porting
