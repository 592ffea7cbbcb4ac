"""What the explorer does when its controls change."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from robustdask.errors import RobustDaskError
from robustdask.jobs.runs.run import Run, detector_of
from robustdask.jobs.runs.summary import advice
from robustdask.jobs.studies.clustering_report import Clusters
from robustdask.methods.events import WHOLE_BANK
from robustdask.phrases import counted
from robustdask.store.exports import export_table
from robustdask.store.folder import local_path
from robustdask.views import wording
from robustdask.views.chart import account_chart, as_png
from robustdask.views.explorer.controls import PAGE_ROWS, Controls
from robustdask.views.explorer.selection import Filters, aligned_lines, with_clusters
from robustdask.views.history import read_histories

_FILTERS = ("type", "sign", "cluster", "start", "until", "least_size")
_LEAST_BUDGET = 100
# An account with more events than this lists only its highest under the chart.
_OTHERS_SHOWN = 10


class Explorer(widgets.VBox):
    """A run's events, to filter and inspect. Get one from ``robustdask.explore``."""

    def __init__(self, run: Run, clusters: Clusters | None) -> None:
        self._own_run, self._clusters = run, clusters
        self._controls = controls = Controls(clusters)
        self._is_adjusting = False
        super().__init__(controls.arranged())
        self.add_class("robustdask-explorer")
        controls.budget.value = max(2 * len(run.events), _LEAST_BUDGET)
        self._load(run)

        for name in (*_FILTERS, "account"):
            getattr(controls, name).observe(self._reaction(self._filter), "value")
        controls.threshold.observe(self._reaction(self._apply_threshold), "value")
        controls.page.observe(self._reaction(self._show_page), "value")
        controls.table.observe(self._reaction(self._show_account), "value")
        controls.previous.on_click(lambda _: setattr(controls.page, "value", controls.page.value - 1))
        controls.next.on_click(lambda _: setattr(controls.page, "value", controls.page.value + 1))
        controls.find.on_click(self._reaction(self._find))
        controls.restore.on_click(self._reaction(lambda: self._load(run)))
        controls.export.on_click(self._reaction(self._export))

    @property
    def selection(self) -> pd.DataFrame:
        """The events that pass the filters and the threshold, from every page.

        Examples
        --------
        >>> import robustdask as rd
        >>> len(rd.explore(rd.detect(rd.simulate(20, 200), top=3)).selection)
        3
        """
        return self._events.iloc[self._rows].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"Explorer of {counted(len(self._events), 'event')}. It needs a running notebook to be shown."

    def _reaction(self, action: Callable[[], None]) -> Callable[[Any], None]:
        """A callback that shows the user's errors, which a notebook would put in a hidden log."""

        def react(_: Any) -> None:
            if not self._is_adjusting:
                self._controls.message.value = ""
                try:
                    action()
                except (RobustDaskError, OSError) as error:
                    self._controls.message.value = f'<span class="rd-error">{escape(str(error))}</span>'

        return react

    @contextmanager
    def _adjusting(self) -> Iterator[None]:
        """Set controls without reacting to them."""
        self._is_adjusting = True
        try:
            yield
        finally:
            self._is_adjusting = False

    def _load(self, run: Run) -> None:
        self._run, self._events = run, run.events
        self._shown: tuple[str | None, int | None] | None = None
        if self._clusters is not None:
            self._events = with_clusters(run.events, self._clusters.members)
        slider, scores = self._controls.threshold, self._events["score"]
        ends = (scores.min(), scores.max()) if len(scores) else (0, 0)
        low, high = (math.floor(100 * end) / 100 for end in ends)
        with self._adjusting():
            slider.min = min(slider.min, low)
            slider.max = max(high, low + slider.step)
            slider.min = slider.value = low
        slider.disabled = not len(scores)
        self._controls.restore.disabled = run is self._own_run
        self._filter()

    def _filter(self) -> None:
        typed, ids = self._controls.account.value, self._own_run.dataset.get_index("series")
        whole = next((one for one in (typed, typed.strip()) if one and (ids == one).any()), None)
        self._filters = Filters(
            **{name: getattr(self._controls, name).value for name in _FILTERS},
            account=whole or typed.strip(),
            whole_id=whole is not None,
        )
        self._passed = self._filters.passed_by(self._events)
        self._apply_threshold()

    def _apply_threshold(self) -> None:
        controls, slider = self._controls, self._controls.threshold
        above = (self._events["score"].to_numpy() >= slider.value) | (slider.value <= slider.min)
        self._rows = np.flatnonzero(self._passed & above)
        count, rule = len(self._rows), escape(self._run.summary().rule)
        controls.count.value = f"<b>{count:,} alert{'s' * (count != 1)}</b> of {len(above):,} ({rule})"
        with self._adjusting():
            controls.page.value, controls.page.max = 1, max(math.ceil(count / PAGE_ROWS), 1)
        controls.pages.value = f"of {controls.page.max:,}"
        controls.export.disabled = not count
        self._show_page()

    def _show_page(self) -> None:
        controls, page = self._controls, self._controls.page.value
        rows = self._rows[(page - 1) * PAGE_ROWS : page * PAGE_ROWS].tolist()
        header, *lines = aligned_lines(self._events.iloc[rows])
        chosen = controls.table.value if controls.table.value in rows else next(iter(rows), None)
        controls.header.value = escape(header)
        with self._adjusting():
            controls.table.options = list(zip(lines, rows, strict=True))
            controls.table.value = chosen
        controls.previous.disabled, controls.next.disabled = page == 1, page == controls.page.max
        self._show_account()

    def _show_account(self) -> None:
        controls, row = self._controls, self._controls.table.value
        event = None if row is None else self._events.iloc[row]
        searched = self._filters.account if self._filters.whole_id else None
        series = searched if event is None else event["series"]
        if series is not None and (series, row) == self._shown:
            return
        if series is None:
            self._clear(self._why_empty())
            return
        detector = detector_of(self._run)
        if event is not None and series == WHOLE_BANK:
            self._clear(
                f"{wording.headline(event, detector).capitalize()}. {wording.explain(event, detector, None)}"
            )
            return
        try:
            [history] = read_histories(self._run, [series])
        except (RobustDaskError, OSError):
            self._clear("This account could not be read.")
            raise
        day = None if event is None else event["day"]
        controls.chart.value = as_png(account_chart(history, self._run.summary(), day))
        controls.chart.layout.display = None
        controls.caption.value = wording.render(
            "explorer_caption.html",
            history=history,
            headline=None if event is None else wording.headline(event, detector),
            why=None if event is None else wording.explain(event, detector, history),
        )
        others = wording.as_text(history.events.head(_OTHERS_SHOWN)).drop(columns="account")
        controls.others.value = wording.render(
            "explorer_events.html", table=others.to_dict("records"), count=len(history.events)
        )
        self._shown = series, row

    def _clear(self, reason: str) -> None:
        self._controls.caption.value, self._controls.others.value = f"<p>{escape(reason)}</p>", ""
        self._controls.chart.layout.display, self._shown = "none", None

    def _why_empty(self) -> str:
        if len(self._events):
            return "No event passes the filters. A whole account id shows that account, flagged or not."
        if not self._run.summary().analyzed:
            return " ".join(advice(self._run.summary()))
        return "No events. Type an account's id to see it, or find the highest scores with an alert budget."

    def _find(self) -> None:
        self._controls.message.value = "Finding events…"
        self._load(self._own_run.with_threshold(top=self._controls.budget.value))
        self._controls.message.value = (
            f"Found {counted(len(self._events), 'event')}. The stored run is unchanged."
        )

    def _export(self) -> None:
        path = local_path(self._controls.file.value.strip())
        export_table(self.selection, path, overwrite=self._controls.overwrite.value)
        self._controls.message.value = escape(f"Wrote {counted(len(self._rows), 'event')} to {path}")
