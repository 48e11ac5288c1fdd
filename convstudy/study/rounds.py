"""The rounds of a study with samples=auto: fitting the paths so far, to learn how many are wanted."""

from convstudy.analysis.precision import Precision
from convstudy.analysis.rates import FitOptions
from convstudy.storage.store import Stored
from convstudy.study.result import Result


class Rounds:
    """The rounds of one run, which may take up to `most` paths."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._latest: Result | None = None

    def result(self, stored: Stored) -> Result:
        """The result of these paths. That of the last round is not fitted a second time."""
        if self._latest is None or self._latest.samples != stored.config["samples"]:
            self._latest = Result(stored.config, stored.record, stored.paths, stored.pilot, stored.timings)
        self._latest.timings = stored.timings
        return self._latest

    def wanted(self, stored: Stored) -> int:
        """The number of paths after the next round, which is the present one if the study is to stop."""
        result = self.result(stored)
        levels, fit = result.errors.assign(term=""), stored.config["fit"]
        if result.is_joint:
            levels = result.terms.merge(levels[["p", "level", "t"]])
        options = FitOptions.checked(fit["tolerance"], fit["levels"], levels.level.max())
        return Precision(result.record, options, result.samples, self._most).next_paths(result.judged_rates, levels)
