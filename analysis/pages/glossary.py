"""The paper's abbreviations, explained for a reader who has not seen it."""

import re
from collections.abc import Collection

TERMS = {
    "ATE": "an arm's average treatment effect: the mean outcome under it against that with no "
    "treatment, over the available decision points. It is their ratio for a binary outcome, and "
    "their difference for a continuous one",
    "rATE": "the ratio of two arms' average treatment effects",
    "MEE": "the marginal excursion effect: an arm's effect at one decision point, on the log scale "
    "if the outcome is binary",
    "ASPN": "the baseline: the chance of success with no treatment, averaged over the available "
    "decision points",
    "SPNC": "the chance of success with no treatment at each decision point",
    "AA": "average availability: the share of decision points at which a person can be treated",
    "τ(t)": "the chance of being available at decision point t",
    "Working": "(superscript w) what the sample size formula is told and the analysis assumes, as "
    "against the truth (superscript *), from which trials are simulated",
    "(WA-a)": "the formula's assumption that the shape of each effect over time is known",
    "(WA-b)": "the formula's assumption that the shape of the baseline over time is known",
    "(WA-c)": "the formula's assumption that availability at each decision point is known",
    "(WA-d)": "the formula's assumption that an outcome does not depend on earlier outcomes",
    "(WA-e)": "the formula's assumption that availability does not depend on earlier treatments "
    "or outcomes",
    "GM-0": "the model in which a person's decision points are independent",
    "GM-SC": "the model with serial correlation: each outcome depends on the one before",
    "GM-EA": "the model in which the last treatment and outcome change availability",
    "EMEE-catA": "Lin and Qian's estimator of each arm's marginal excursion effect",
    "WCLS": "weighted and centred least squares, which estimates each arm's mean difference",
    "Per-decision": "weights for an outcome window that stop at the first success, which keeps the "
    "estimand and lowers the variance",
    "GEE": "generalized estimating equations with an independent (ind) or exchangeable (exch) "
    "working correlation, and for a binary outcome a log link",
    "MCSE": "Monte Carlo standard error: how far a simulated result would move with another seed",
    "Large-sample": "calculated from the true model by theory for large n, with nothing simulated",
}
_PATTERNS = {term: rf"(?<![A-Za-z]){re.escape(term)}s?(?![A-Za-z])" for term in TERMS} | {
    "Working": r"\b[Ww]orking (?!correlation)|\^w|<sup>w",
    "Per-decision": r"[Pp]er-decision",
    "Large-sample": r"[Ll]arge-sample",
}


def terms_in(text: str, known: Collection[str] = ()) -> dict[str, str]:
    """Return the terms that a text uses and that are not yet known, with their meanings."""
    return {
        term: TERMS[term]
        for term, pattern in _PATTERNS.items()
        if term not in known and re.search(pattern, text)
    }
