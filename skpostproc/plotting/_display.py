"""What the displays share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._utils import Data, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

#: Okabe and Ito's colours, which colour-blind readers can tell apart, without the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS, _DASHES = "os^vDPX", ("-", "--", ":")
#: The text properties of tick labels that are too many or too long to stand level.
SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}


def text(label: object) -> str:
    """Escape a user's label, so that matplotlib does not take dollar signs for mathematics."""
    return str(label).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    """The style of the line ``number``. Lines differ in their marker, not only in colour."""
    cycle, at = divmod(number, len(COLOURS))
    dashes = _DASHES[cycle % len(_DASHES)]
    return {"color": COLOURS[at], "marker": _MARKERS[at], "markersize": 4, "linestyle": dashes}


def gain_label(baseline: str) -> str:
    return f"Gain over {text(baseline)} (%)"


def by_name(forecasts: Data) -> dict[str, Data]:
    """A dict of forecasts by name, from such a dict or from a single forecast."""
    return dict(forecasts) if isinstance(forecasts, Mapping) else {"forecast": forecasts}


def subplots(n: int = 1, **options: Any) -> Any:
    """The axes of a new figure with n panels side by side."""
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(1, n, layout="constrained", **options)[1]


class Display:
    """The displays' base class. ``plot`` sets ``ax_`` and ``figure_`` to matplotlib's objects."""

    ax_: Any  # an Axes, or an array of them in a display with several panels
    figure_: "Figure | SubFigure"

    def _axes(self, ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
        self.ax_ = subplots() if ax is None else ax
        self.figure_ = self.ax_.figure
        self.ax_.set(xlabel=xlabel, ylabel=ylabel)
        self.ax_.spines[["top", "right"]].set_visible(False)
        return self.ax_
