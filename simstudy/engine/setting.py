"""One setting of a study: what generates the data, what is assumed, and how it is analysed."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..estimation.wald import ScaledF, expand_contrast
from ..models.base import ArrayModel, ChainModel, Model, parameters_of, parts_of
from ..models.chain import Chain, build_chain
from ..models.drawing import Pilot, draw_pilot
from ..models.plugins import ModelError, users_code
from ..planning.calculator import PowerFormula, scaled_f
from ..planning.curves import Curves, check_success
from ..planning.design import Design, contrast_matrix, randomization_matrix
from ..planning.values import anything

KNOWS = ("nothing", "averages", "curves")
HYPOTHESES = ("alternative", "no_effect", "equal_effects")
METHODS = ("emee", "gee_independence", "gee_exchangeable")
_FORMAT_1_FIELDS = {
    *("decision_points", "randomization", "contrast", "ate", "aspn", "aa", "gap_theta"),
    *("effect_shape", "effect_theta", "baseline_shape", "baseline_theta"),
    *("availability_shape", "availability_theta", "methods", "moderators", "controls"),
}


@dataclass(frozen=True)
class Analysis:
    """How each trial is fitted. Covariates, after an intercept, replace the working f or g."""

    methods: tuple[str, ...] = ("emee",)
    moderators: tuple[str, ...] | None = None
    controls: tuple[str, ...] | None = None

    @property
    def depends_on_time_alone(self) -> bool:
        return self.moderators is None and self.controls is None


@dataclass(frozen=True, eq=False)
class Setting:
    """The fields are the setting's content; the properties follow from it on first use."""

    truth: Design
    working: Design
    model: Model
    knows: str = "nothing"
    hypothesis: str = "alternative"
    significance: float = 0.05
    power: float = 0.8
    given_n: int | None = None
    analysis: Analysis = field(default_factory=Analysis)

    def __reduce__(self) -> tuple[Any, ...]:
        return Setting, tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def content(self) -> str:
        """A digest of the fields that does not depend on how they were spelled."""
        model = [
            [
                type(part).__name__,
                sorted((k, anything(k, v)) for k, v in parameters_of(part).items()),
            ]
            for part in parts_of(self.model)
        ]
        designs = [_design_content(self.truth), _design_content(self.working)]
        test = [self.hypothesis, self.significance, self.power, self.given_n]
        return digest([designs, model, self.knows, test, _stated(self.analysis)])

    @cached_property
    def true_curves(self) -> Curves:
        curves = Curves.of(self.truth)
        if self.hypothesis == "alternative":
            return curves
        shared = curves.effect[:, :1] * (self.hypothesis == "equal_effects")
        return replace(curves, effect=shared.repeat(curves.arms, axis=1))

    @cached_property
    def law(self) -> Chain | Pilot:
        """The distribution of a person's data under the model and the hypothesis."""
        return _law(self.model, self.true_curves)

    @cached_property
    def informed(self) -> Design:
        """The working design with what it `knows` of the model under the alternative."""
        if self.knows == "nothing":
            return self.working
        curves = Curves.of(self.truth)
        known = (self.law if curves is self.true_curves else _law(self.model, curves)).marginals
        with users_code(self.model):
            assumed = self.model.assumed_availability(curves)
        if assumed is not None:
            known = replace(known, availability=assumed)
        if self.knows == "averages":
            aspn, aa = _moved(self.working, known.aspn, known.aa)
            return replace(self.working, aspn=aspn, aa=aa)
        flat = {"baseline_theta": 0, "availability_theta": 0, "baseline_shape": "constant"}
        return replace(self.working, aspn=known.success[:, 0], aa=known.availability, **flat)  # type: ignore[arg-type]

    @cached_property
    def working_curves(self) -> Curves:
        return Curves.of(self.informed)

    @cached_property
    def n(self) -> int:
        if self.given_n is not None:
            return self.given_n
        return PowerFormula.of(self.working_curves).smallest_n(self.significance, self.power)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names of an arm's coefficients."""
        if self.analysis.moderators is not None:
            return ("intercept", *self.analysis.moderators)
        p = self.working_curves.f.shape[1]
        if self.working.effect_shape == "constant":
            return ("intercept", *(f"curve {j}" for j in range(1, p)))
        return ("intercept", "time", "time^2")[:p]

    @cached_property
    def contrast(self) -> Any:
        """L̃, shape (l, Kp)."""
        return expand_contrast(self.working_curves.contrast, len(self.terms))

    @cached_property
    def test(self) -> ScaledF:
        controls = self.analysis.controls
        q = self.working_curves.g.shape[1] if controls is None else 1 + len(controls)
        return scaled_f(self.n, q, len(self.contrast))

    def check(self) -> None:
        """Raise `InputError` with the reason if this setting cannot be simulated."""
        differ = self.truth != self.working or self.knows != "nothing"
        with blaming("truth", differ):
            marginals = self.law.marginals
        if not marginals.aa > 0 or not marginals.aspn > 0:
            raise InputError("Under this model nobody is ever available and successful untreated.")
        with blaming("working", differ):
            check_success(self.working_curves)
            cells = self.test.people * self.truth.decision_points
        limits.check("n × T", cells, limits.CELLS_IN_A_TRIAL, "Simulate a smaller trial.")
        if isinstance(self.model, ChainModel) and (
            self.analysis.moderators or self.analysis.controls
        ):
            raise InputError("A chain model has no covariates for analysis.moderators or controls.")


@contextmanager
def blaming(side: str, sides_differ: bool) -> Iterator[None]:
    """Say whether the truth or the working values are at fault, when they are not the same."""
    try:
        yield
    except InputError as error:
        if not sides_differ or isinstance(error, ModelError):
            raise
        raise InputError(f"In {side}: {error}") from None


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _stated(record: Design | Analysis) -> dict[str, object]:
    """The fields that make an id: those of format 1, and any other that is not at its default."""
    return {
        item.name: getattr(record, item.name)
        for item in fields(record)
        if item.name in _FORMAT_1_FIELDS or getattr(record, item.name) != item.default
    }


def _law(model: Model, curves: Curves) -> Chain | Pilot:
    if isinstance(model, ChainModel):
        return build_chain(model, curves)
    if isinstance(model, ArrayModel):
        return draw_pilot(model, curves)
    raise InputError(f"model must be a ChainModel or ArrayModel object, not {model!r}.")


def _moved(working: Design, aspn: float, aa: float) -> tuple[Any, Any]:
    """These averages, or the design's own point-by-point curves rescaled to have them."""
    if not isinstance(working.aspn, tuple) and not isinstance(working.aa, tuple):
        return aspn, aa
    curves = Curves.of(working)
    own_aspn = np.average(curves.baseline, weights=curves.availability)
    return (
        np.multiply(working.aspn, aspn / own_aspn),
        np.multiply(working.aa, aa / np.mean(working.aa)),
    )


@lru_cache(maxsize=256)
def _design_content(design: Design) -> str:
    randomization = randomization_matrix(design.randomization, design.decision_points)
    spelled_out = {
        "randomization": randomization.round(12).tolist(),
        "contrast": contrast_matrix(design.contrast, design.arms).tolist(),
    }
    return digest(_stated(design) | spelled_out)
