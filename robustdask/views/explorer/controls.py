"""The explorer's widgets and their layout. What they do is in ``app``."""

from typing import Any

import ipywidgets as widgets

from robustdask.jobs.runs.summary import TYPE_NAMES
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.views import wording

PAGE_ROWS = 10


def _sized(width: str, description: str = "") -> dict[str, Any]:
    return {"description": description, "layout": {"width": width}, "style": {"description_width": "initial"}}


def _button(description: str, tooltip: str = "") -> widgets.Button:
    return widgets.Button(description=description, tooltip=tooltip, layout={"width": "85px"})


def _row(*children: widgets.Widget) -> widgets.Box:
    return widgets.Box(
        children, layout={"flex_flow": "row wrap", "align_items": "center", "grid_gap": "0 8px"}
    )


class Controls:
    """Every widget by name. Each also has the CSS class ``rd-`` and its name."""

    def __init__(self, clusters: Clusters | None) -> None:
        types = [(wording.type_label(kind), kind) for kind in TYPE_NAMES]
        self.account = widgets.Text(
            placeholder="id or part of one, then Enter", continuous_update=False, **_sized("290px", "Account")
        )
        self.type = widgets.Dropdown(options=[("all", ""), *types], **_sized("205px", "Type"))
        self.sign = widgets.Dropdown(
            options=[("both", 0), ("up", 1), ("down", -1)], **_sized("120px", "Sign")
        )
        self.cluster = widgets.Dropdown(
            options=[("all" if clusters else "not clustered", 0), *_cluster_options(clusters)],
            disabled=clusters is None,
            **_sized("195px", "Cluster"),
        )
        self.start = widgets.DatePicker(**_sized("190px", "From"))
        self.until = widgets.DatePicker(**_sized("190px", "Until"))
        self.least_size = widgets.FloatText(
            tooltip="The size of the effect, up or down", **_sized("200px", "Size at least")
        )
        self.threshold = widgets.FloatSlider(step=0.01, **_sized("410px", "Threshold"))
        self.count = widgets.HTML()

        self.header = widgets.HTML()
        self.table = widgets.Select(rows=PAGE_ROWS, layout={"width": "auto"})
        self.previous = _button("Previous")
        self.next = _button("Next")
        self.page = widgets.BoundedIntText(1, min=1, max=1, **_sized("120px", "Page"))
        self.pages = widgets.HTML()

        self.caption = widgets.HTML()
        self.chart = widgets.Image(
            format="png", layout={"width": "100%", "max_width": "1210px", "margin": "0"}
        )
        self.others = widgets.HTML()

        self.budget = widgets.IntText(**_sized("170px", "Alert budget"))
        self.find = _button("Find", "List this many of the highest events, even under the run's thresholds")
        self.restore = _button("Restore", "Go back to the run's own events")
        self.file = widgets.Text("selection.csv", **_sized("240px", "File"))
        self.overwrite = widgets.Checkbox(indent=False, **_sized("85px", "replace"))
        self.export = _button("Export", "Write every page of the selection to a .csv or .parquet file")
        self.message = widgets.HTML()
        for name, widget in vars(self).items():
            widget.add_class(f"rd-{name.replace('_', '-')}")

    def arranged(self) -> list[widgets.Widget]:
        """The rows of the explorer, from the top."""
        # The header and the rows scroll sideways as one where a notebook is narrow.
        table = widgets.VBox([self.header, self.table], layout={"min_width": "max-content", "flex": "1"})
        return [
            widgets.HTML(wording.render("explorer_style.html"), layout={"display": "none"}),
            _row(self.account, self.type, self.sign, self.cluster, self.start, self.until, self.least_size),
            _row(self.threshold, self.count),
            widgets.Box([table], layout={"overflow": "auto"}),
            _row(self.previous, self.next, self.page, self.pages),
            self.caption,
            self.chart,
            self.others,
            _row(_row(self.budget, self.find, self.restore), _row(self.file, self.overwrite, self.export)),
            self.message,
        ]


def _cluster_options(clusters: Clusters | None) -> list[tuple[str, int]]:
    if clusters is None:
        return []
    numbers = clusters.dataset.get_index("cluster").tolist()
    return [(f"{number}" + (number in clusters.anomalous) * " (anomalous)", number) for number in numbers]
