"""The words that people bring from R, from other calculators and from the paper's symbols."""

import re

_WORDS = {
    "significance": "alpha α siglevel level sig typeierror type1error typei significancelevel",
    "power": "targetpower pow",
    "replicates": "nsim nsims sims nrep nreps reps nreplicates replications iterations niter iter "
    "b r simulations nsimulations mc ntrials",
    "n": "samplesize nsubjects subjects participants nparticipants people npeople ntotal m",
    "seed": "setseed rngseed randomseed",
    "workers": "cores ncores ncpus cpus mccores njobs jobs threads parallel",
    "out": "output outdir outputdir dir folder",
    "design.decision_points": "t totalt timepoints ntimes ntimepoints points occasions "
    "decisiontimes totaldp",
    "design.days": "ndays duration weeks length",
    "design.names": "armnames labels armlabels",
    "design.points_per_day": "occperday occasionsperday perday promptsperday",
    "design.randomization": "p pt prob probs probability probabilities randprob randomisation "
    "allocation rho",
    "design.ate": "rr relativerisk riskratio effect effects effectsize mee",
    "design.aspn": "baseline baselinerate spnc p0 baserate controlrate eventrate successrate",
    "design.aa": "availability avail availpattern tau τ taut",
    "design.contrast": "l lmatrix contrastmatrix test",
    "design.effect_theta": "thetaf thetaf1 θf θf1",
    "design.gap_theta": "thetaf2 θf2",
    "design.baseline_theta": "thetag θg",
    "design.availability_theta": "thetatau θτ",
    "analysis.window": "delta δ",
    "analysis.methods": "method estimator estimators",
    "analysis.moderators": "moderator moderatorformula f ft",
    "analysis.controls": "control controlformula covariates g gt",
    "analysis.numerator": "ptilde numeratorprob",
    "analysis.multiplicity": "padjust adjust",
    "model.lag_effect": "nu1 ν1",
    "model.after_arm": "nu2 nu3 ν2 ν3",
    "model.after_success": "nu4 ν4",
    "model.weekend_effect": "thetaw θw",
    "model.dropout": "attrition",
}
_KEYS = {word: key for key, words in _WORDS.items() for word in words.split()}
_SECTION = re.compile(r"^(design|truth|working|analysis|model)\.")
_AMBIGUOUS = {
    "beta": "Did you mean power, which is 1 − β, or design.ate, which is exp(β)?",
    "or": "Effects are relative risks, not odds ratios. Give them as design.ate.",
    "oddsratio": "Effects are relative risks, not odds ratios. Give them as design.ate.",
    "k": "The number of arms follows from design.randomization and design.ate.",
    "arms": "The number of arms follows from design.randomization and design.ate.",
}


def translation(key: str) -> str | None:
    """A sentence that points from a familiar word to our key for it, if there is one."""
    word = re.sub(r"[._]", "", _SECTION.sub("", key)).lower()
    if word not in _KEYS:
        return _AMBIGUOUS.get(word)
    return f"Did you mean {_KEYS[word]}?"
