"""What the paper claims about type I error and power, in our words."""

from .rule import (
    ABOVE,
    ADEQUATE,
    BELOW,
    CONTROLLED,
    NOMINAL,
    OVER,
    SOME_OVER,
    SOME_UNDER,
    UNDER,
    Claim,
    Part,
)

_TOO_HIGH, _TOO_LOW = "violation_size - 1", "1 - violation_size"
_INFORMED, _UNINFORMED = "working_knows != 'nothing'", "working_knows == 'nothing'"


def _availability(strength: str, where: str) -> Part:
    return Part("endogenous_availability", strength, where)


def _by_treatment(sign: str) -> Part:
    """Both arms move availability the same way, and outcomes do not move it."""
    same_way = "model_after_arm_1 * model_after_arm_2 >= 0 and model_after_success == 0"
    strength = f"{sign}(model_after_arm_1 + model_after_arm_2)"
    return _availability(strength, f"{_UNINFORMED} and {same_way}")


def _null(assumptions: str) -> Part:
    return Part("type_i_error", where=f"factor_assumptions == '{assumptions}'")


TABLE_ONE = {
    "(WA-a)": [
        Claim("Working rATE too high", UNDER, Part("effect_ratio", _TOO_HIGH)),
        Claim("Working rATE too low", OVER, Part("effect_ratio", _TOO_LOW)),
        Claim(
            "Wrong effect shape, working effect constant",
            ADEQUATE,
            # At the formula's floor of 10, power exceeds the target whatever the effect's shape.
            Part("effect_true_linear", "abs(truth_effect_theta)", "n > 10"),
        ),
        Claim(
            "Wrong effect shape, working effect linear",
            SOME_UNDER,
            Part("effect_working_parallel", "abs(working_effect_theta)"),
            Part("effect_working_linear", "abs(working_effect_theta)"),
            Part("effect_working_gap", "abs(working_gap_theta)"),
        ),
    ],
    "(WA-b)": [
        Claim("Working ASPN too high", UNDER, Part("baseline_level", "1 - factor_r")),
        Claim("Working ASPN too low", OVER, Part("baseline_level", "factor_r - 1")),
        Claim(
            "Wrong baseline shape, working baseline constant",
            ADEQUATE,
            Part("baseline_true_varies", "abs(truth_baseline_theta)"),
        ),
        Claim(
            "Wrong baseline shape, working baseline not constant",
            UNDER,
            Part("baseline_working_varies", "abs(working_baseline_theta)"),
        ),
    ],
    "(WA-c)": [
        Claim("Working AA too high", UNDER, Part("availability_level", "working_aa - truth_aa")),
        Claim("Working AA too low", OVER, Part("availability_level", "truth_aa - working_aa")),
        Claim(
            "Wrong availability shape, working one constant",
            ADEQUATE,
            Part("availability_true_varies", "abs(truth_availability_theta)"),
        ),
        Claim(
            "Wrong availability shape, working one not constant",
            ADEQUATE,
            Part("availability_working_varies", "abs(working_availability_theta)"),
        ),
    ],
    "(WA-d)": [
        Claim(
            "Serial correlation, ASPN right",
            ADEQUATE,
            Part("serial_correlation", "abs(model_lag_effect)", _INFORMED),
        ),
        Claim(
            "Positive serial correlation, ASPN wrong",
            OVER,
            Part("serial_correlation", "model_lag_effect", _UNINFORMED),
        ),
        Claim(
            "Negative serial correlation, ASPN wrong",
            UNDER,
            Part("serial_correlation", "-model_lag_effect", _UNINFORMED),
        ),
    ],
    "(WA-e)": [
        Claim(
            "AA right, a success lowers availability",
            UNDER,
            _availability("-model_after_success", _INFORMED),
        ),
        Claim(
            "AA right, a success raises availability",
            OVER,
            _availability("model_after_success", _INFORMED),
        ),
        Claim(
            "AA right, treatment moves availability",
            ADEQUATE,
            _availability(
                "abs(model_after_arm_1) + abs(model_after_arm_2)",
                f"{_INFORMED} and model_after_success == 0",
            ),
        ),
        Claim(
            "AA wrong, a success lowers availability",
            UNDER,
            _availability("-model_after_success", _UNINFORMED),
        ),
        Claim(
            "AA wrong, a success raises availability",
            OVER,
            _availability("model_after_success", _UNINFORMED),
        ),
        Claim("AA wrong, treatment lowers availability", UNDER, _by_treatment("-")),
        Claim("AA wrong, treatment raises availability", SOME_OVER, _by_treatment("+")),
    ],
}

TYPE_I_ERROR = [
    Claim("Type I error is controlled when all assumptions hold", CONTROLLED, _null("All hold")),
    Claim("Type I error is controlled when (WA-a) fails", CONTROLLED, _null("(WA-a) fails")),
    Claim(
        "Type I error is controlled when other assumptions fail", CONTROLLED, _null("Others fail")
    ),
    Claim(
        "Type I error is at its nominal level in every setting, up to Monte Carlo error",
        NOMINAL,
        Part("type_i_error"),
    ),
]

ALL_HOLD = [
    Claim("Power is adequate when all assumptions hold", ADEQUATE, Part("all_hold")),
    Claim(
        "Without the small-sample correction, mean power is above the target",
        ABOVE,
        Part("all_hold"),
        rate="rejection_rate_unadjusted",
    ),
    Claim(
        "With the small-sample correction, mean power is below the target", BELOW, Part("all_hold")
    ),
]

IN_THE_TEXT = [
    Claim("With rATE right, ATEs set too high over-power", OVER, Part("effect_scale", _TOO_HIGH)),
    Claim("With rATE right, ATEs set too low under-power", UNDER, Part("effect_scale", _TOO_LOW)),
    Claim(
        "Linear, parallel working effects under-power if the true ones are constant",
        UNDER,
        Part("effect_working_parallel", "abs(working_effect_theta)"),
    ),
    Claim(
        "Linear working effects that are not parallel under-power if the true ones are constant",
        UNDER,
        Part("effect_working_linear", "abs(working_effect_theta)"),
    ),
    Claim(
        "Working effects that are not parallel under-power if the true ones are",
        UNDER,
        Part("effect_working_gap", "abs(working_gap_theta)"),
    ),
    Claim(
        "Parallel working effects over-power if the true ones are not",
        OVER,
        Part("effect_true_gap", "abs(truth_gap_theta)"),
    ),
    Claim(
        "An ignored fall in success at weekends under-powers",
        UNDER,
        Part("weekend", "-model_weekend_effect", _UNINFORMED),
    ),
    Claim(
        "An ignored rise in success at weekends over-powers",
        OVER,
        Part("weekend", "model_weekend_effect", _UNINFORMED),
    ),
    Claim(
        "With the right ASPN, power is adequate despite a weekend effect",
        ADEQUATE,
        Part("weekend", "abs(model_weekend_effect)", _INFORMED),
    ),
]
