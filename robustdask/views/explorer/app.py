"""The explorer as a widget: it carries requests from the page in ``static`` to a ``Session``.

Everything travels as messages and nothing as the widget's state, so a saved notebook holds no balances.
"""

from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets
import pandas as pd

from robustdask.errors import RobustDaskError
from robustdask.views.explorer.session import REQUESTS, Session

# anywidget takes one module, so these are joined. Each may use what those before it define.
_SCRIPTS = ("dom", "kernel", "charts", "evidence", "bank", "grid", "filters", "toolbars", "controller")
# The page asks once for each library, which comes from the installed package and never from a network.
_LIBRARIES = {"grid": ("itables", "html/dt_bundle.js"), "charts": ("plotly", "package_data/plotly.min.js")}


def _read_static(name: str) -> str:
    return files(__package__).joinpath("static", name).read_text(encoding="utf-8")


class Explorer(ipywidgets.VBox):
    """A notebook widget in which a run's alerts or events are worked. Get one from ``robustdask.explore``."""

    def __init__(self, session: Session) -> None:
        super().__init__([_Page(session)])
        self._session = session

    @property
    def queue(self) -> pd.DataFrame:
        """The alerts or events that pass the filters in the open tab, from all of its pages.

        Returns
        -------
        pandas.DataFrame
            Rows of ``robustdask.alerts`` or of ``run.events``.
        """
        return self._session.listed_rows

    @property
    def selection(self) -> pd.DataFrame:
        """The run's events that pass the filters, whichever tab is open.

        Returns
        -------
        pandas.DataFrame
            Rows of ``run.events``.
        """
        return self._session.events

    def __repr__(self) -> str:
        return "The explorer. It needs a running notebook to be shown."


class _Page(anywidget.AnyWidget):
    """The widget that holds the page's scripts, and passes its requests to the session."""

    _esm = "\n".join(_read_static(f"{name}.js") for name in _SCRIPTS)
    _css = _read_static("explorer.css")

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.on_msg(self._answer_request)

    def _answer_request(self, _: Any, request: dict[str, Any], __: Any) -> None:
        """Answer one request. An error goes to the page, since a notebook would hide it in its log."""
        name, arguments, reply = request["name"], request["arguments"], {"id": request["id"]}
        try:
            if name == "library":
                package, path = _LIBRARIES[arguments["which"]]
                self.send(reply, [files(package).joinpath(path).read_bytes()])
            elif name in REQUESTS:
                self.send(reply | {"result": getattr(self._session, name)(**arguments)})
            else:
                raise RobustDaskError("This explorer is from another release. Run its cell again.")
        except (RobustDaskError, OSError) as error:
            self.send(reply | {"error": str(error)})
        except Exception as error:
            self.send(
                reply | {"error": f"{type(error).__name__}: {error}. The log console has the traceback."}
            )
            raise
