"""What an estimate found, and how its folder is read."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convstudy.phrases import paragraph, put_back, table
from convstudy.sampling.level_keys import KEYS
from convstudy.storage import store
from convstudy.storage.csv_text import write_csv
from convstudy.storage.manifest import read_manifest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40


class Estimate:
    """Means E f(Y) of the true solution with their intervals, as `estimate` and `load` return them.

    Parameters
    ----------
    config : dict
        The resolved keys.
    record : dict
        The tables and notes, as in store/record.json.
    timings : dict
        The time that the runs took, and their notices.

    Examples
    --------
    >>> import convstudy as cs
    >>> found = cs.estimate(cs.Equation(cs.HeatKernel(), cs.Gamma()), "y > 2", tolerance=0.05)
    >>> list(found.values)
    ['quantity', 't', 'x1', 'value', 'ci_low', 'ci_high', 'std_error', 'bias', 'flag']
    """

    def __init__(self, config: dict[str, Any], record: Any, timings: dict[str, Any]) -> None:
        self.config, self.timings, self.record = config, timings, record

    @cached_property
    def values(self) -> pd.DataFrame:
        """A row per quantity and point. The interval's half-width is 1.96 standard errors plus the bound `bias`."""
        return pd.DataFrame(self.record["values"])

    @cached_property
    def levels(self) -> pd.DataFrame:
        """A row per quantity, point and level: the level's keys, paths and cost, and the moments of its correction."""
        return pd.DataFrame(self.record["levels"])

    @cached_property
    def rates(self) -> pd.DataFrame:
        """A row per quantity and point: the corrections' rates per level, and the saving over a single level."""
        return pd.DataFrame(self.record["rates"])

    @property
    def notes(self) -> list[str]:
        """Warnings, and what the flags mean."""
        return list(dict.fromkeys([*self.timings.get("notices", []), *self.record["notes"]]))

    def plot(self, ax: "Sequence[Axes] | None" = None) -> "Axes":
        """Draw the corrections' mean, variance and kurtosis and the cost against the level, and return the first axes.

        Parameters
        ----------
        ax : four Axes or None
            Where to draw; by default in a new figure.
        """
        from convstudy.report.display import levels_chart

        return levels_chart(self).plot(ax)

    def plot_means(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes":
        """Draw the means against time with their intervals, a line per quantity and place, and return the first axes.

        Means at a single time are drawn against the place, or side by side.

        Parameters
        ----------
        ax : Axes, one for each quantity, or None
            Where to draw. By default in a new figure, where quantities of very different sizes get a panel each.
        """
        from convstudy.report.display import means_chart

        return means_chart(self, None if ax is None else np.array(ax, dtype=object).size).plot(ax)

    @cached_property
    def pilot_levels(self) -> pd.DataFrame:
        """The rows of the corrections that only bound the bias. The last leads to level 0, and has that number."""
        return pd.DataFrame(self.record.get("pilot_levels", []), columns=self.levels.columns).astype(self.levels.dtypes)

    @property
    def deciding(self) -> list[int]:
        """The rows of the values, first those that came closest to their tolerance and so decided the work."""
        widths = (self.values["ci_high"] - self.values["ci_low"]).fillna(0.0)
        return list(pd.Series(self.record.get("shares", widths)).sort_values(ascending=False, kind="stable").index)

    @property
    def first_levels(self) -> pd.DataFrame:
        """The levels of the first output."""
        return self.levels[: self.levels["level"].max() + 1]

    @property
    def summary_table(self) -> str:
        """A sentence on the paths and the levels, and what they save."""
        levels, saving = self.first_levels, self.rates["saving"][self.deciding[0]]
        finest = ", ".join(f"{key}={levels[key].iloc[-1]:g}" for key in KEYS if key in levels)
        count = "1 level" if len(levels) == 1 else f"{len(levels)} levels"
        text = f"{levels['paths'].sum():,} paths at {count}, up to {finest}{put_back(self.record['small_jumps'])}."
        if pilot := self.record.get("pilot_paths"):
            text += f" Another {pilot:,} at coarser levels served to choose these and to bound the bias."
        if saving > 0:
            text += f" Plain Monte Carlo at the finest level would take {float(f'{saving:.2g}'):,g} times the work."
        return text

    def write_files(self, folder: Path, report: bool) -> None:
        for name, frame in (("estimate", self.values), ("levels", self.levels)):
            write_csv(frame, folder / f"{name}.csv")
        if report or (folder / "report.html").exists():  # an earlier report must not outlive its numbers
            from convstudy.report.display import write_estimate

            write_estimate(self, folder)

    def _repr_html_(self) -> str:
        from convstudy.report.display import estimate_notebook_html

        return estimate_notebook_html(self)

    def __repr__(self) -> str:
        shown = self.values.drop(columns=[] if self.values["flag"].any() else ["flag"])
        digits = {name: shown[name].map("{:.7g}".format).replace("nan", "-") for name in ("value", "ci_low", "ci_high")}
        more = [f"… and {len(shown) - _MOST_ROWS:,} more rows."] if len(shown) > _MOST_ROWS else []
        return "\n".join([table(shown.assign(**digits)[:_MOST_ROWS]), *more, "", paragraph(self.summary_table, "")])


def read_estimate(folder: Path) -> Estimate:
    """Read an estimate from its folder, even if it is unfinished."""
    manifest = read_manifest(folder)
    assert manifest is not None
    timings = {**manifest["timings"], "versions": manifest["versions"], "notices": []}
    return Estimate(manifest["config"], store.read_record(folder), timings)
