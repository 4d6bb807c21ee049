"""A fitted trial: the questions that it answers, and what it shows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Code, Element, Table
from simstudy.analysis.pages.latex import render_latex, write_csv
from simstudy.analysis.trial import tables

from ..arrays import Floats
from ..design.real_analysis import METHOD_WORDS
from ..errors import InputError
from ..estimators.method import Method
from ..values import choice, numbers
from . import model_matrix
from .inference import Hypotheses, JointTest, infer
from .next_design import write_design
from .prepare import Prepared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Weighted = tuple[int | str, Floats]  # a label, with its weights over the active arms


class Fit(Answer):
    """The estimates from one trial. `emee` and `wcls` return it, and printing it shows them.

    Attributes:
        n: The number of people.
        significance: The level of the tests. Intervals have level 1 − significance.
        estimate: The coefficients `alpha` of the controls and `beta` of the effects, and beta's
            `variance` and `variance_unadjusted`. With a user's method, alpha is missing.

    Example:
        >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day", treatment="message",
        ...     reference="none", outcome="opened", probability="prob", availability="available")
        >>> fit.n
        80
    """

    def __init__(
        self,
        trial: Prepared,
        method: str | Method,
        hypotheses: Hypotheses,
        significance: float,
        by: str | None = None,
        combinations: Sequence[ArrayLike] = (),
    ) -> None:
        self._trial, self._hypotheses, self._by = trial, hypotheses, by
        self._method = method if isinstance(method, str) else type(method).__name__
        self._kind = trial.outcome_type.kind
        self._inference = infer(trial, method)
        self.n, self.significance = trial.rows.people, significance
        self.estimate = self._inference.estimate
        # Worked out now, so that a slip in what was asked for is refused at once.
        self._effects = [self.effects(by)] if by else []
        self._combinations = [self.combination(weights) for weights in combinations]
        for name in hypotheses.asked:
            self.test(name)

    def table(self) -> pd.DataFrame:
        """List the coefficients β of the log relative risk or mean difference, arm by arm.

        Returns:
            A row for each `arm` and `term`: its `estimate`, `se`, interval (`lower`, `upper`) and
            `p_value`. A binary outcome adds their exponentials `relative_risk`,
            `relative_risk_lower` and `relative_risk_upper`, and a count `mean_ratio` likewise.
            The intervals of EMEE-catA and WCLS are t on n − q − Kp degrees of freedom.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.table()[["arm", "relative_risk"]].round(2).values.tolist()
            [['reminder', 1.24], ['tip', 1.78]]
        """
        return self._inference.coefficients(self._coefficient_labels, self.significance)

    def differences(self) -> pd.DataFrame:
        """Compare each later arm with each earlier one, term by term.

        Returns:
            The columns of `table()`, with a row for each pair of arms and each term.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.differences()["arm"].tolist()
            ['tip - reminder']
        """
        terms = self._trial.moderators.names
        return self._crossed(self._pairs, terms, np.eye(len(terms)))

    def effects(self, moderator: str, values: Sequence[object] | None = None) -> pd.DataFrame:
        """Estimate each arm's effect, and each difference, at values of one moderator.

        Args:
            moderator: A variable of the moderators. Others are held at their median or first level.
            values: Its values. The default is every category, or the extremes and quartiles.

        Returns:
            The columns of `table()`, in which `term` states the values.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available", moderators="day")
            >>> fit.effects("day", [1, 30])["term"].tolist()[:2]
            ['day = 1', 'day = 30']
        """
        points = model_matrix.profile(self._trial.moderators, moderator, values)
        return self._crossed(self._arms + self._pairs, points.descriptions, points.matrix)

    def combination(self, weights: ArrayLike) -> pd.DataFrame:
        """Estimate a weighted sum of the coefficients.

        Args:
            weights: A weight for each row of `table()`, or several such rows of weights.

        Returns:
            The columns of `table()`, with a row for each sum.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.combination([0.5, 0.5])["term"].tolist()
            ['0.5 [reminder:Intercept] + 0.5 [tip:Intercept]']
        """
        matrix = np.atleast_2d(numbers("combination", weights))
        names = [f"{arm}:{term}" for arm, term in self._coefficient_labels]
        if not matrix.any():
            raise InputError("combination is all zeros. Give some coefficient a weight.")
        if matrix.shape[1] != len(names):
            raise InputError(
                f"combination has {matrix.shape[1]} weights. Give {len(names)}, in the "
                f"order {', '.join(names)}."
            )
        labels = [("combination", tables.weighted_sum(row, names)) for row in matrix]
        return self._inference.combinations(labels, matrix, self.significance)

    def test(self, contrast: ArrayLike | None = None) -> JointTest:
        """Test that a contrast of the arms is 0 at every value of the moderators.

        Args:
            contrast: "any_effect", "arms_differ", "average_effect" (any prompt against none),
                "effect_changes" (with the moderators), or a test's name in `tests`. Or a matrix
                with a column for each active arm, or for each row of `table()`. The default is
                the primary test if there is one, else "arms_differ", or for one arm "any_effect".

        Returns:
            The Wald `statistic`, its rescaling `f`, `df`, and the unadjusted `p_value`.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.test([[1, -1]]).df
            (1, 78)
        """
        return self._inference.test(self._hypotheses.matrix(self._trial, contrast))

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each joint test that is printed, with the columns of `tests` in `--json`."""
        return self._tests.copy()

    def gee(self, correlation: str = "independence") -> pd.DataFrame:
        """Fit GEE on the same scale to the same rows, for comparison. It ignores the weights.

        Args:
            correlation: The working correlation, "independence" (the default) or "exchangeable".

        Returns:
            The rows and columns of `table()`, by the plain sandwich and with normal intervals.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.gee("exchangeable").shape
            (2, 10)
        """
        name = choice("correlation", correlation, ("independence", "exchangeable"))
        by_gee = infer(self._trial, f"gee_{name}")
        return by_gee.coefficients(self._coefficient_labels, self.significance)

    def plot(
        self, moderator: str | None = None, *, xlabel: str | None = None, ylabel: str | None = None
    ) -> "Figure":
        """Draw a forest plot, or each arm's effect along a numeric moderator with a band.

        Args:
            moderator: The variable to show the effects by. The default is the fit's `by`; with
                neither, the plot has the coefficients.
            xlabel: The label of the horizontal axis, in place of the default.
            ylabel: That of the vertical axis.

        Returns:
            A Matplotlib figure.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available", moderators="day")
            >>> fit.plot("day", xlabel="Days since enrolment").savefig("effect.pdf")
        """
        from simstudy.analysis.trial import figures  # Matplotlib is slow to load

        moderator, terms = moderator or self._by, self._trial.moderators
        kind, level = self._kind, self.significance
        if moderator is None:
            draw = figures.effects_forest if self._is_marginal else figures.coefficients_forest
            figure = draw(self._compared(self.table(), self.differences()), kind, level)
        elif terms.is_category(model_matrix.find(terms, moderator)):
            effects = self._compared(self.effects(moderator))
            figure = figures.effects_forest(effects, kind, level)
        else:
            curve = model_matrix.curve(terms, moderator)
            effects = self._crossed(self._arms, curve.values.values.tolist(), curve.matrix)
            figure = figures.bands(effects, kind, curve.caption, level)
        figures.relabel(figure, xlabel, ylabel)
        return figure

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the coefficients, the differences and any estimates asked for, at full precision.

        Args:
            path: The file, which gets the columns of `table()`.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.to_csv("estimates.csv")
        """
        write_csv(_stacked(list(self._estimates.values())), path)

    def to_latex(self) -> str:
        """Typeset the tables that are printed.

        Returns:
            LaTeX that needs booktabs, with each table as a `tabular` under its caption.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> "tip vs none & 1.777" in fit.to_latex()
            True
        """
        return render_latex(self._tables())

    def write_design(self, path: str | PathLike[str]) -> None:
        """Write a design file that takes this trial as the pilot of the next.

        Its effects are relative risks, or mean differences in standard deviations of the untreated
        outcome. A count gives no design.

        Args:
            path: A file that does not exist yet, for `simstudy size design=FILE`.

        Example:
            >>> fit = simstudy.emee(simstudy.example_trial(), id="id", time="day",
            ...     treatment="message", reference="none", outcome="opened",
            ...     probability="prob", availability="available")
            >>> fit.write_design("next_trial.yaml")
        """
        write_design(self._trial, path, self.significance)

    def _blocks(self) -> Iterator[Element]:
        yield Code(self._trial.overview(METHOD_WORDS.get(self._method, self._method)))
        yield from self._tables()

    def _tables(self) -> Iterator[Table]:
        """Yield a primary test first, and any other tests after the estimates."""
        asked = self._tests["contrast"].isin(self._hypotheses.asked)
        decided = []
        if asked.any():
            caption = tables.tests_caption(self.significance, self._hypotheses.multiplicity)
            decided.append(tables.joint_tests(self._tests[asked], caption, is_decided=True))
        if self._hypotheses.has_primary:
            yield decided.pop()
        yield from self._tables_of_estimates()
        yield from decided
        others = self._tests[~self._tests["statistic"].isin(self._tests["statistic"][asked])]
        if len(others):
            caption = "Other joint tests" if asked.any() else "Joint tests"
            yield tables.joint_tests(others, caption, is_decided=False)

    def _tables_of_estimates(self) -> Iterator[Table]:
        outcome, kind, level = self._trial.outcome, self._kind, self.significance
        estimates = self._compared(self.table(), self.differences())
        caption = f"{kind.effect_words.capitalize()} of {outcome}"
        if self._is_marginal:
            yield tables.effects(estimates, kind, caption, level, {"Comparison": "arm"})
        else:
            words = f"Coefficients of the {kind.coefficient_words} of {outcome}"
            yield tables.coefficients(estimates, words, level)
        moderators = list(self._trial.moderators.inputs)
        if self._by or len(moderators) == 1:
            by = self._by or moderators[0]
            with suppress(InputError):  # some terms have no value at a new point
                effects = self._compared(self.effects(by))
                labels = {"Comparison": "arm", "At": "term"}
                yield tables.effects(effects, kind, f"{caption}, by {by}", level, labels)
        if self._combinations:
            sums, words = _stacked(self._combinations), "Combinations of the coefficients"
            yield tables.effects(sums, kind, words, level, {"Combination": "term"})

    def _document(self) -> dict[str, object]:
        """Return what `--json` prints."""
        return {
            **self._trial.document(),
            "method": self._method,
            "significance": self.significance,
            "multiplicity": self._hypotheses.multiplicity,
            **{name: table.astype({"arm": str}) for name, table in self._estimates.items()},
            "tests": self._tests,
            "covariance": self.estimate.variance,
        }

    @property
    def _estimates(self) -> dict[str, pd.DataFrame]:
        coefficients = self.table()
        return {
            "coefficients": coefficients,
            "differences": self.differences(),
            "effects": _stacked([coefficients[:0], *self._effects]),
            "combinations": _stacked([coefficients[:0], *self._combinations]),
        }

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return self._hypotheses.decide(self._trial, self._inference, self.significance)

    @property
    def _is_marginal(self) -> bool:
        return self._trial.moderators.names == ["Intercept"]

    @cached_property
    def _arms(self) -> list[_Weighted]:
        labels = self._trial.arms.labels[1:]
        whole = all(label.isdecimal() and label == str(int(label)) for label in labels)
        return list(zip(map(int if whole else str, labels), np.eye(len(labels)), strict=True))

    @cached_property
    def _pairs(self) -> list[_Weighted]:
        return [(f"{b} - {a}", v - u) for (a, u), (b, v) in combinations(self._arms, 2)]

    @cached_property
    def _coefficient_labels(self) -> list[tuple[int | str, str]]:
        return [(arm, term) for arm, _ in self._arms for term in self._trial.moderators.names]

    def _crossed(
        self, arms: list[_Weighted], terms: Sequence[float | str], matrix: Floats
    ) -> pd.DataFrame:
        """Cross each set of weights over the arms with each row of weights over the terms."""
        over_arms = np.reshape([weights for _, weights in arms], (-1, self._trial.rows.arms))
        labels = [(arm, term) for arm, _ in arms for term in terms]
        weights = np.kron(over_arms, matrix).astype(float)
        return self._inference.combinations(labels, weights, self.significance)

    def _compared(self, *estimates: pd.DataFrame) -> pd.DataFrame:
        """Stack the tables, with each `arm` as a reader would say it: "tip vs none"."""
        reference, *names = map(tables.arm_name, self._trial.arms.labels)
        words = [f"{name} vs {reference}" for name in names]
        words += [f"{later} vs {earlier}" for earlier, later in combinations(names, 2)]
        labels = [label for label, _ in self._arms + self._pairs]
        table = _stacked(estimates)
        return table.assign(arm=table["arm"].map(dict(zip(labels, words, strict=True))))


def _stacked(estimates: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Leave out empty tables, which would change the columns' types, unless all are empty."""
    return pd.concat([x for x in estimates if len(x)] or estimates, ignore_index=True)
