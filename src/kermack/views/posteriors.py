"""Marginal and pair plots of a fit's parameters."""

from typing import TYPE_CHECKING

import numpy as np

from kermack.inference.fitted import BaseFit, groups_of, priors_of
from kermack.inference.priors import Prior
from kermack.scenario.parameters import label_of, whole_name
from kermack.views import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3
_BINS = 25
_WIDEST = 3  # the posterior's widths on either side, within which a prior is shown
_MOST_PAIRED = 7
_MOST_DOTS = 2000


def derives_r0(fit: BaseFit) -> bool:
    """Whether the model has an R0 that is not simply one of the fitted parameters."""
    draws = groups_of(fit)["draws"]
    is_same = np.isclose(draws["value"].values, draws["r0"].values[:, None]).all(axis=0)
    return fit.r0 is not None and not is_same.any()


def in_parts(fit: BaseFit) -> dict[str, list[str]]:
    """The parameters that have a value for each of many places or groups, and those values."""
    parts: dict[str, list[str]] = {}
    for name in fit.estimates:
        parts.setdefault(whole_name(name), []).append(name)
    return {name: own for name, own in parts.items() if len(own) > _COLUMNS}


def _plain_names(fit: BaseFit) -> list[str]:
    many = in_parts(fit)
    return [name for name in fit.estimates if whole_name(name) not in many]


def has_marginals(fit: BaseFit) -> bool:
    return bool(_plain_names(fit)) or derives_r0(fit)


def plot_parts(fit: BaseFit, name: str, ax: "Axes") -> None:
    """A row for each place or group, over the range of their prior."""
    parts = in_parts(fit)[name]
    rows, ends = np.arange(len(parts)), np.array([fit.intervals[part] for part in parts])
    ax.plot([fit.estimates[part] for part in parts], rows, "o", color=style.colour(0), markersize=4)
    known = ends[np.isfinite(ends)]
    reach = np.append(known, [fit.estimates[part] for part in parts])
    ax.hlines(rows, *np.clip(ends, reach.min(), reach.max()).T, color=style.colour(0))
    if "prior" in groups_of(fit):
        drawn, shown = groups_of(fit)["prior"]["value"].sel(parameter=parts), ax.get_xlim()
        low, high = np.nanquantile(drawn, (0.025, 0.975))
        ax.axvspan(
            low, high, color=style.colour(1), alpha=0.1, linewidth=0, label="95% of the prior"
        )
        width = shown[1] - shown[0]
        ax.set_xlim(
            min(shown[0], max(low, shown[0] - width)), max(shown[1], min(high, shown[1] + width))
        )
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    ax.set_yticks(rows, [style.literal(label_of(part)) for part in parts], fontsize="small")
    ax.set_ylim(len(parts) - 0.4, -0.6)
    ax.set_xlabel(style.literal(name))


def marginals(fit: BaseFit) -> "Figure":
    from matplotlib.figure import Figure

    priors, names = priors_of(fit), _plain_names(fit)
    count, draws = len(names) + derives_r0(fit), fit.projection_draws()
    columns = min(count, _COLUMNS)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(2.6 * columns, 4.5), 2.1 * rows + 0.4), layout="constrained")
    axes = [style.styled(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]
    for ax, name in zip(axes, names, strict=False):
        prior = None if fit.draws is None else priors[name]
        _draw_marginal(ax, draws[name], prior, fit.estimates[name], fit.intervals[name])
        if prior:
            _draw_prior(ax, prior, draws[name], _pooled_draws(fit, name))
        ax.set_xlabel(style.literal(name))
    if derives_r0(fit) and fit.r0 is not None and fit.r0_interval:
        _draw_marginal(
            axes[-1], groups_of(fit)["draws"]["r0"].values, None, fit.r0, fit.r0_interval
        )
        axes[-1].set_xlabel("R0 (derived)")
    for ax in axes[::columns]:
        ax.set_ylabel("Density")
    if fit.draws is not None:
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper right", ncols=2, frameon=False)
    return figure


def _draw_marginal(
    ax: "Axes", values: np.ndarray, prior: Prior | None, estimate: float, ends: tuple[float, float]
) -> None:
    """A marginal histogram. On a log axis, densities are those of the log."""
    is_logged = prior is not None and prior.kind == "loguniform"
    scaled, unscaled = (np.log, np.exp) if is_logged else (np.asarray, np.asarray)
    low, high = scaled(np.quantile(values, (0.001, 0.999), method="nearest"))
    if prior and prior.is_whole:
        width = max(1, (high - low) // _BINS)
        edges = np.arange(low - 0.5, high + width, width)
    else:
        margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-3 * abs(high) + 1e-12
        edges = np.linspace(low - margin, high + margin, _BINS + 1)
    heights = np.histogram(scaled(values), edges)[0] / len(values) / np.diff(edges)
    ax.stairs(
        heights, unscaled(edges), fill=True, color=style.colour(0), alpha=0.6, label="Posterior"
    )
    ax.axvline(estimate, color=style.INK, linewidth=1.2)
    for end in filter(np.isfinite, ends):
        ax.axvline(end, color=style.INK, linewidth=0.8, linestyle=":")
    ax.set_yticks([])
    if is_logged:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(lambda *_: "")
    else:
        ax.locator_params(axis="x", nbins=4)


def _pooled_draws(fit: BaseFit, name: str) -> np.ndarray | None:
    """Draws of a prior whose numbers are fitted too, and which so has no closed form."""
    groups = groups_of(fit)
    if not groups["parameters"].sel(parameter=name).get("is_pooled"):
        return None
    drawn = groups["prior"]["value"].sel(parameter=name).values
    return np.asarray(drawn[np.isfinite(drawn)])


def _draw_prior(ax: "Axes", prior: Prior, values: np.ndarray, drawn: np.ndarray | None) -> None:
    ends = [0.005, 0.995]
    low, high = prior.distribution.ppf(ends) if drawn is None else np.quantile(drawn, ends)
    span = min(low, values.min()), max(high, values.max())
    if prior.kind != "loguniform" and (margin := _WIDEST * np.ptp(values)):
        span = max(span[0], values.min() - margin), min(span[1], values.max() + margin)
    spaced = np.geomspace if prior.kind == "loguniform" else np.linspace
    x = spaced(*span, 200 if drawn is None else _BINS)
    if drawn is not None:
        x, density = (x[1:] + x[:-1]) / 2, np.histogram(drawn, x)[0] / len(drawn) / np.diff(x)
    elif prior.is_whole:
        density = prior.distribution.pmf(np.rint(x))
    else:
        density = prior.distribution.pdf(x)
    top = ax.get_ylim()[1]
    density = density * x if prior.kind == "loguniform" else density
    ax.plot(x, density, color=style.colour(1), linewidth=1.6, label="Prior")
    ax.set_ylim(0, max(top, min(1.05 * density.max(), 2 * top)))


def pairs(fit: BaseFit) -> "Figure":
    from matplotlib.figure import Figure

    plain = _plain_names(fit)
    draws = sorted(fit.projection_draws().items(), key=lambda x: x[0] not in plain)[:_MOST_PAIRED]
    size = len(draws) - 1
    side = min(7.5, 2.4 + 1.4 * size)
    figure = Figure(figsize=(side + 0.6, side), layout="constrained")
    grid = figure.add_gridspec(size, size)
    for row, (y_name, y) in enumerate(draws[1:]):
        for column, (x_name, x) in enumerate(draws[: row + 1]):
            ax = style.styled(figure.add_subplot(grid[row, column]))
            look = {"s": 22 / (size + 1), "alpha": 0.35, "linewidths": 0, "rasterized": True}
            ax.scatter(x[:_MOST_DOTS], y[:_MOST_DOTS], color=style.colour(0), **look)  # type: ignore[arg-type]
            if x.std() > 0 and y.std() > 0:
                ax.set_title(
                    f"r = {np.corrcoef(x, y)[0, 1]:.2f}", fontsize="small", loc="right", pad=2
                )
            ax.grid(visible=False)
            ax.locator_params(nbins=3 if size > 2 else 5)
            ax.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == size - 1)
            ax.set_xlabel(style.literal(x_name) if row == size - 1 else "")
            ax.set_ylabel(style.literal(y_name) if column == 0 else "")
    return figure
