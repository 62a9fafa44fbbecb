"""The axes of a picture of a fit, with its caveats."""

from typing import TYPE_CHECKING

from bayespref.drawing.marks import OWN_FIGURE
from bayespref.results import Fit, Posterior, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def prepared(ax: "Axes | None", fit: Fit | None, width: float, height: float) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained", gid=OWN_FIGURE)[1]
    ax.spines[["top", "right"]].set_visible(False)
    if fit is not None:
        modes = fit.modes if isinstance(fit, Posterior) else ()
        heaviest = [f"heaviest of {len(modes)} modes ({modes[0].weight:.0%})"] if modes[1:] else []
        is_approximate = isinstance(fit, Posterior) and fit.is_approximate
        stamp(ax, fit.data.origin, bool(fit.warnings), is_approximate, *heaviest)
    return ax


def stamp(
    ax: "Axes", origin: str | None, has_warnings: bool, is_approximate: bool, *remarks: str
) -> None:
    """A picture travels without its summary, so it carries the caveats itself."""
    caveats = [f"{origin} data"] * bool(origin) + [*remarks]
    caveats += ["approximate posterior"] * is_approximate + [
        "the fit gave a warning"
    ] * has_warnings
    if caveats:
        text = "; ".join(caveats).capitalize()
        style = {"ha": "right", "va": "bottom", "size": 8, "color": "#777777", "parse_math": False}
        ax.text(1, 1, text, style, transform=ax.transAxes)


def with_uncertainty(name: str, fit: Fit, level: float | None, shape: str, exists: object) -> str:
    if level is None or not exists:
        return name
    return f"{name}, with {100 * level:g}% {solution_of(fit).reported.adjective} {shape}"
