"""One setting of a study: what generates the data, what is assumed, and how it is analysed."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from .. import limits
from ..arrays import Floats
from ..design.analysis import Analysis
from ..design.calculator import PowerFormula, scaled_f
from ..design.contrasts import PRIMARY, Contrast, constant_in
from ..design.curves import Curves, check_identified, check_success
from ..design.design import Design, contrast_matrix, randomization_matrix
from ..design.plan import Plan
from ..errors import InputError
from ..estimators.method import EMEES
from ..estimators.wald import ScaledF
from ..kernel.layout import Layout, layout_of
from ..models.base import (
    ArrayModel,
    Marginals,
    Model,
    Parameterised,
    Trial,
    parameters_of,
    parts_of,
)
from ..models.continuous import law_of
from ..models.drawing import ReferenceSample, draw_reference_sample, draw_trial
from ..models.exact import ExactLaw
from ..models.policy import Policy, is_fixed, sets_probabilities
from ..models.trait_model import TraitModel, is_exact
from ..models.traits import gather_traits
from ..plugins.loading import ModelError, users_code
from ..values import anything
from .memory import check_rows_fit
from .randomized import PolicyLaw, TrialMarginals, fixed_marginals
from .variables import PanelFormula, example_trial, panel_formula, variables_of

USUAL_PEOPLE = 100  # on whom to try a policy, while n is not known
KNOWS = ("nothing", "averages", "curves")
HYPOTHESES = ("alternative", "no_effect", "equal_effects")
_FORMAT_1_FIELDS = {
    *("decision_points", "randomization", "contrast", "ate", "aspn", "aa", "gap_theta"),
    *("effect_shape", "effect_theta", "baseline_shape", "baseline_theta"),
    *("availability_shape", "availability_theta"),
}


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
    shared_draws: bool = False  # take the random numbers that all such settings share
    policy: Policy = field(default_factory=Policy)

    def __post_init__(self) -> None:
        if self.truth.outcome != self.working.outcome:
            raise InputError("truth and working differ in their outcome. Set design.outcome alone.")
        object.__setattr__(self, "analysis", self.analysis.for_outcome(self.truth.kind))

    def __reduce__(self) -> tuple[type["Setting"], tuple[object, ...]]:
        return Setting, tuple(getattr(self, item.name) for item in fields(self))

    @cached_property
    def content(self) -> str:
        """This digest of the fields does not depend on how they were spelled."""
        rest = self.analysis.beyond(self.analysis.in_stream(self._is_covariate))
        return digest([self.stream, rest]) if rest else self.stream

    @cached_property
    def stream(self) -> str:
        """This is a digest of the fields that pick the trials."""
        designs = [_design_content(self.truth), _design_content(self.working)]
        test = [self.hypothesis, self.significance, self.power, self.given_n]
        analysis = self.analysis.in_stream(self._is_covariate)
        policy = [_parts_content(self.policy)] if self.has_policy else []
        return digest([designs, _parts_content(self.model), self.knows, test, analysis, *policy])

    def _is_covariate(self, name: str) -> bool:
        return name in self.example.covariates

    @cached_property
    def example(self) -> Trial:
        """Everything varies in this trial, which fixes what a formula's terms are."""
        return example_trial(self.model, self.true_curves)

    @cached_property
    def true_curves(self) -> Curves:
        curves = Curves.of(self.truth)
        if self.hypothesis == "alternative":
            return curves
        if self.hypothesis == "no_effect":
            return replace(curves, effect=np.zeros_like(curves.effect))
        return replace(curves, effect=curves.effect[:, :1].repeat(curves.arms, axis=1))

    @cached_property
    def law(self) -> ExactLaw | ReferenceSample:
        """This is the distribution of a person's data under the model, were there no policy."""
        return _law(self.model, self.true_curves)

    @cached_property
    def has_policy(self) -> bool:
        return not is_fixed(self.policy)

    @cached_property
    def policy_law(self) -> PolicyLaw:
        """This is the distribution of a trial under the model and the policy."""
        return PolicyLaw.of(self.model, self.law, self.policy, self.working, self.example)

    @cached_property
    def marginals(self) -> TrialMarginals:
        """These are the averages that the trial will have, under the model and the policy."""
        if self.has_policy:
            return self.policy_law.marginals(self.n)
        return fixed_marginals(self.model, self.law, self.true_curves)

    @cached_property
    def pools_people(self) -> bool:
        """This is true if a person's probabilities depend on other people's data."""
        return self.has_policy and self.policy_law.pools_people(self.given_n or USUAL_PEOPLE)

    @property
    def policy_words(self) -> str:
        """These sentences describe the policy for a protocol. A fixed one needs none."""
        return self.policy_law.words if self.has_policy else ""

    @cached_property
    def informed(self) -> Design:
        """This is the working design with what it `knows` of the model under the alternative."""
        if self.knows == "nothing":
            return self.working
        curves = Curves.of(self.truth)
        known = (self.law if curves is self.true_curves else _law(self.model, curves)).marginals
        with users_code(self.model):
            assumed = self.model.assumed_availability(curves)
        if assumed is not None:
            known = replace(known, availability=assumed)
        if self.knows == "averages":
            return _with_averages(self.working, known)
        return _with_curves(self.working, known)

    @cached_property
    def working_curves(self) -> Curves:
        return Curves.of(self.informed)

    @cached_property
    def plan(self) -> Plan:
        """The plan says how each of the setting's trials is analysed."""
        drops_missing, is_adaptive = _gaps_and_adaptation(self.model, Curves.of(self.truth))
        is_adaptive = is_adaptive or sets_probabilities(self.policy)
        return Plan(
            self.informed,
            self.analysis,
            self.significance,
            drops_missing,
            is_adaptive,
            self.pools_people,
        )

    @cached_property
    def n(self) -> int:
        if self.given_n is not None:
            return self.given_n
        contrast = self.working_curves.contrast
        is_on_terms = not len(contrast) or contrast.shape[1] > self.truth.arms
        if self.analysis.moderators and is_on_terms and self.working.contrast != "average_effect":
            raise InputError(
                "The formula knows nothing of analysis.moderators, so it cannot size a contrast "
                "of their coefficients. Give n, or several such as n=100,200,400."
            )
        return PowerFormula.of(self.working_curves).smallest_n(self.significance, self.power)

    @property
    def numerator(self) -> Floats:
        return self.plan.numerator

    @cached_property
    def formulas(self) -> tuple[PanelFormula | None, PanelFormula | None]:
        """These are the moderators and the controls. Each is None if the working f or g serves."""
        return self._formula("moderators"), self._formula("controls")

    def _formula(self, role: str) -> PanelFormula | None:
        terms = getattr(self.analysis, role)
        return None if terms is None else panel_formula(role, terms, self.example, self.truth.arms)

    @property
    def is_as_formula_assumes(self) -> bool:
        """This is true for the next outcome's own estimator on the working f, g and p, alone."""
        is_emee = self.analysis.methods == (self.truth.kind.method,)
        return is_emee and self.has_working_terms and not self.plan.adjusts_primary

    @property
    def has_working_terms(self) -> bool:
        """This says whether the analysis, by whichever methods, has that outcome, f, g and p."""
        analysis, p = self.analysis, self.working_curves.randomization
        if analysis.window > 1 or not analysis.depends_on_time_alone:
            return False
        is_average = analysis.numerator == "average" and np.allclose(self.numerator, p, 0, 1e-12)
        return analysis.numerator == "randomization" or is_average

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """These are the names of an arm's coefficients."""
        if moderators := self.formulas[0]:
            return tuple("intercept" if name == "Intercept" else name for name in moderators.names)
        return self.plan.working_terms

    @cached_property
    def controls(self) -> int:
        """This is q, the number of control terms."""
        controls = self.formulas[1]
        return len(controls.names) if controls else self.working_curves.g.shape[1]

    @property
    def coefficients(self) -> int:
        """This is d = q + Kp."""
        return self.controls + self.truth.arms * len(self.terms)

    @cached_property
    def contrast(self) -> Floats:
        """This is L̃ of the design's own test, shape (l, Kp)."""
        return self._on_coefficients(self.plan.primary)

    @cached_property
    def tests(self) -> dict[str, Floats]:
        """This holds L̃ of each of `analysis.tests`, by name."""
        further = {name: x for name, x in self.plan.hypotheses.items() if name != PRIMARY}
        try:
            return {name: self._on_coefficients(contrast) for name, contrast in further.items()}
        except InputError as error:
            raise InputError(f"In analysis.tests: {error}") from None

    @property
    def test_names(self) -> tuple[str, ...]:
        return self.plan.test_names

    @cached_property
    def test(self) -> ScaledF:
        return scaled_f(self.n, self.controls, len(self.contrast))

    def _on_coefficients(self, contrast: Contrast) -> Floats:
        constant = None
        if contrast == "effect_changes" and (moderators := self.formulas[0]):
            rows = self.example.available == 1
            constant = constant_in(moderators.matrix(variables_of(self.example), rows))
        return self.plan.on_coefficients(contrast, len(self.terms), constant)

    @property
    def time_layout(self) -> Layout | None:
        """The kernel has these tables if f, g and the numerator are regular functions of time."""
        analysis, curves = self.analysis, self.working_curves
        if not analysis.depends_on_time_alone or analysis.numerator == "estimate":
            return None
        return layout_of(curves.f, curves.g, self.numerator)

    @property
    def is_weighted(self) -> bool:
        """This says whether J can differ from 1 under the design's own randomization."""
        gap = np.abs(self.numerator - self.working_curves.randomization).max()
        return bool(self.analysis.window > 1 or gap > 1e-14)

    @property
    def methods_by_time(self) -> list[str]:
        """These methods need no rows. A layout is built only if there might be none."""
        analysis, numerator = self.analysis, self.numerator
        applies = analysis.depends_on_time_alone and analysis.numerator != "estimate"
        is_usual = (numerator == numerator[0]).all() and self.coefficients <= 25
        if not applies or not (is_usual or self.time_layout):
            return []
        return [x for x in analysis.methods if isinstance(x, str) and x in EMEES]

    def check(self) -> None:
        """Raise `InputError` with the reason if this setting cannot be simulated."""
        differ = self.truth != self.working or self.knows != "nothing"
        with blaming("truth", differ):
            marginals = self.law.marginals
        if not marginals.aa > 0:
            raise InputError("Under this model nobody is ever available.")
        if self.truth.kind.has_events and not marginals.aspn > 0:
            raise InputError("Under this model nobody is ever available and successful untreated.")
        self.formulas  # noqa: B018 (a bad formula is the fault of neither side)
        with blaming("working", differ):
            check_success(self.working_curves)
            if self.analysis.moderators is None:
                check_identified(self.working_curves)
            cells = self.test.people * self.truth.decision_points
        limits.check("n × T", cells, limits.CELLS_IN_A_TRIAL, "Simulate a smaller trial.")
        if len(self.methods_by_time) < len(self.analysis.methods):
            check_rows_fit(self.n, self.truth.decision_points, self.coefficients)
        self.plan.check()
        if self.has_policy:
            self.policy_law.check(self.n)
        for contrast in self.tests.values():
            scaled_f(self.n, self.controls, len(contrast))


@contextmanager
def blaming(side: str, sides_differ: bool) -> Iterator[None]:
    """Say whether the truth or the working values are at fault, when they are not the same."""
    try:
        yield
    except InputError as error:
        if not sides_differ or isinstance(error, ModelError):
            raise
        raise type(error)(f"In {side}: {error}") from None


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _parts_content(whole: Parameterised) -> list[object]:
    return [
        [type(part).__name__, sorted((k, anything(k, v)) for k, v in parameters_of(part).items())]
        for part in parts_of(whole)
    ]


def _stated(record: Design) -> dict[str, object]:
    """Pick the fields of an id: those of format 1, and any other that is not at its default."""
    return {
        item.name: getattr(record, item.name)
        for item in fields(record)
        if item.compare
        if item.name in _FORMAT_1_FIELDS or getattr(record, item.name) != item.default
    }


def _gaps_and_adaptation(model: Model, curves: Curves) -> tuple[bool, bool]:
    """Say whether the model can lose values, and whether it randomizes in a way of its own."""
    if is_exact(model):
        traits, _ = gather_traits([x for x in parts_of(model) if isinstance(x, TraitModel)], curves)
        return traits.missing is not None, traits.randomization is not None
    assert isinstance(model, ArrayModel)
    trial = draw_trial(model, curves, 10, np.random.default_rng(0))
    has_gaps = any(np.isnan(covariate).any() for covariate in trial.covariates.values())
    return has_gaps or trial.missing is not None, trial.probability is not None


def _law(model: Model, curves: Curves) -> ExactLaw | ReferenceSample:
    if is_exact(model):
        return law_of(model, curves)
    if isinstance(model, ArrayModel):
        return draw_reference_sample(model, curves)
    raise InputError(f"model must be a ChainModel or ArrayModel object, not {model!r}.")


@lru_cache(maxsize=256)
def _design_content(design: Design) -> str:
    randomization = randomization_matrix(design.randomization, design.decision_points)
    spelled_out = {
        "randomization": randomization.round(12).tolist(),
    }
    if design.contrast not in ("effect_changes", "average_effect"):
        spelled_out["contrast"] = contrast_matrix(design.contrast, design.arms).tolist()
    return digest(_stated(design) | spelled_out)


def _with_averages(working: Design, known: Marginals) -> Design:
    """Put in the model's ASPN and AA. Curves given point by point are rescaled to have them."""
    if working.aspn is None:
        is_curve = isinstance(working.aa, tuple)
        aa = np.multiply(working.aa, known.aa / np.mean(working.aa)) if is_curve else known.aa
        return replace(working, aa=aa)
    if not isinstance(working.aspn, tuple) and not isinstance(working.aa, tuple):
        return replace(working, aspn=known.aspn, aa=known.aa)
    curves = Curves.of(working)
    own_aspn = np.average(curves.baseline, weights=curves.availability)
    return replace(
        working,
        aspn=np.multiply(working.aspn, known.aspn / own_aspn),
        aa=np.multiply(working.aa, known.aa / np.mean(working.aa)),
    )


def _with_curves(working: Design, known: Marginals) -> Design:
    """Put in the model's SPNC(t), if the outcome has one, and its τ(t)."""
    if working.aspn is None:
        return replace(working, aa=known.availability, availability_theta=0)
    return replace(
        working,
        aspn=known.success[:, 0],
        aa=known.availability,
        baseline_shape="constant",
        baseline_theta=0,
        availability_theta=0,
    )
