"""The tables and ROC curves of the Monte Carlo study, beside the figures that the paper prints."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from robustdask.jobs.studies.monte_carlo.replication import ROWS, SCENARIOS, Ranks

# The standard threshold, and the one that the paper chose for each scenario to keep false positives few.
QUANTILES = ((0.9975, 0.9993), (0.9975, 0.9992), (0.9975, 0.9995), (0.9975, 0.9993))
# Recall in Tables 1 and 2 of Maddanu, Proietti and Crupi (arXiv:2511.11143), by scenario and threshold.
_PAPER_RECALL = {
    "OGK": ((0.1098, 0.0242), (0.3128, 0.2428), (0.5283, 0.3568), (0.7678, 0.6437)),
    "MRCD": ((0.0979, 0.0217), (0.3102, 0.2389), (0.5378, 0.3747), (0.7690, 0.6469)),
    "COM": ((0.1200, 0.0308), (0.3080, 0.2368), (0.5301, 0.3520), (0.7693, 0.6451)),
    "FEAU": ((0.0402, 0.0221), (0.0886, 0.0643), (0.5398, 0.3766), (0.7707, 0.6480)),
    "OGKreg": ((0.7444, 0.6345), (0.8698, 0.7765), (0.6281, 0.4639), (0.7884, 0.6670)),
    "MRCDreg": ((0.7453, 0.6352), (0.8705, 0.7769), (0.6287, 0.4646), (0.7886, 0.6673)),
    "COMreg": ((0.7445, 0.6342), (0.8698, 0.7763), (0.6276, 0.4642), (0.7880, 0.6670)),
    "RobAR(1)": ((0.7451, 0.6339), (0.8712, 0.7774), (0.6770, 0.4824), (0.8236, 0.6827)),
}
_ROC_POINTS = 200


def _results(replications: Sequence[Ranks]) -> Iterator[tuple[int, str, int, np.ndarray]]:
    """Each scenario and row that has results, with its cell count and its ranks (replication, outlier)."""
    for scenario in range(len(SCENARIOS)):
        for row in ROWS:
            results = [replication[row][scenario] for replication in replications if row in replication]
            if results:
                yield scenario, row, results[0][0], np.array([ranks for _, ranks in results])


def recall_table(replications: Sequence[Ranks], *, paper_sized: bool) -> pd.DataFrame:
    """Mean recall and false positives at each threshold, with their standard errors."""
    lines = []
    for scenario, row, cells, ranks in _results(replications):
        for quantile, paper in zip(QUANTILES[scenario], _PAPER_RECALL[row][scenario], strict=True):
            # The paper's counts show that it rounds halves down.
            flagged = math.ceil(round((1 - quantile) * cells, 6) - 0.5)
            hits = pd.Series((ranks < flagged).sum(axis=1))
            lines.append(
                {
                    "outlier": SCENARIOS[scenario][0],
                    "size": SCENARIOS[scenario][1],
                    "quantile": quantile,
                    "method": row,
                    "replications": len(hits),
                    "recall": hits.mean() / ranks.shape[1],
                    "recall_se": hits.sem() / ranks.shape[1],
                    "paper_recall": paper if paper_sized else np.nan,
                    "false_positives": flagged - hits.mean(),
                    "false_positives_se": hits.sem(),
                }
            )
    return pd.DataFrame(lines)


def roc_curves(replications: Sequence[Ranks]) -> pd.DataFrame:
    """Mean true and false positive rates, from flagging one cell to flagging them all."""
    curves = []
    for scenario, row, cells, ranks in _results(replications):
        flagged = np.unique(np.geomspace(1, cells, _ROC_POINTS).round())
        hits = np.searchsorted(np.sort(ranks, axis=None), flagged) / len(ranks)
        curve = {
            "outlier": SCENARIOS[scenario][0],
            "size": SCENARIOS[scenario][1],
            "method": row,
            "quantile": 1 - flagged / cells,
            "false_positive_rate": (flagged - hits) / (cells - ranks.shape[1]),
            "true_positive_rate": hits / ranks.shape[1],
        }
        curves.append(pd.DataFrame(curve))
    return pd.concat(curves, ignore_index=True)


def as_markdown(table: pd.DataFrame) -> str:
    """One Markdown table for each scenario, laid out like the paper's."""
    lines = []
    for (outlier, size), scenario in table.groupby(["outlier", "size"], sort=False):
        header = [f"{outlier}, size {size:g}", "Replications"]
        for quantile in scenario["quantile"].unique():
            header += [f"Recall at Q({quantile})", "Paper", "False positives"]
        rows = [header, ["---"] * len(header)]
        for method, cells in scenario.groupby("method", sort=False):
            rows.append([str(method), str(cells["replications"].iloc[0])])
            for cell in cells.to_dict("records"):
                rows[-1] += [
                    _with_error(cell["recall"], cell["recall_se"], 3),
                    "" if math.isnan(cell["paper_recall"]) else f"{cell['paper_recall']:.3f}",
                    _with_error(cell["false_positives"], cell["false_positives_se"], 1),
                ]
        lines += ["| " + " | ".join(row) + " |" for row in rows] + [""]
    return "\n".join(lines)


def _with_error(mean: float, error: float, digits: int) -> str:
    return f"{mean:.{digits}f}" + ("" if math.isnan(error) else f" ({error:.{digits}f})")
