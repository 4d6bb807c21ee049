"""The fields of the three pages, in a clinician's words, and the example that they open with."""

import re
from typing import Any

from . import limits
from .fields import Choice, Column, Columns, Field, Grid, Group, Name, Number, fields_in

BINARY = {"design.outcome": ["binary"]}
CONTINUOUS = {"design.outcome": ["continuous"]}
BANDIT = {"policy": ["thompson", "thompson+limit"]}
CAPPED = {"policy": ["limit", "thompson+limit"]}
ARMS = range(1, limits.ARMS + 1)
YES_OR_NO = {"false": "No", "true": "Yes"}
HYPOTHESES = {
    "average_effect": "Does any prompt work, on average?",
    "any_effect": "Does at least one kind work?",
    "arms_differ": "Do the kinds of prompt differ?",
    "effect_changes": "Does an effect change over time?",
}
ADJUSTMENTS = {"none": "None", "holm": "Holm", "bonferroni": "Bonferroni"}
SHAPES = {"constant": "Steady", "linear": "Rises or falls", "quadratic": "Has a peak or a dip"}


def _has_arm(arm: int) -> dict[str, list[str]]:
    return {"arms": [str(count) for count in ARMS if count >= arm]}


def _chance(arm: int, example: str) -> Number:
    whose = f"arm {arm}" if arm else "no prompt"
    when = _has_arm(arm) | {"chances": ["given"]}
    name = f"design.randomization/{arm}"
    return Number(
        name, f"Chance, {whose}", unit="%", above=0, below=100, example=example, when=when
    )


def _arm(arm: int, name: str, chance: str, risk: str, difference: str) -> list[Field | str]:
    when = _has_arm(arm)
    return [
        Name(
            f"design.names/{arm}", f"Name, arm {arm}", example=name, blank=f"arm {arm}", when=when
        ),
        _chance(arm, chance),
        Number(
            f"design.ate/{arm}",
            f"Relative risk, arm {arm}",
            above=0,
            example=risk,
            when=when | BINARY,
        ),
        Number(
            f"design.effect/{arm}",
            f"Difference in SDs, arm {arm}",
            example=difference,
            when=when | CONTINUOUS,
        ),
    ]


def _range(key: str, label: str, planned: str = "", **kind: Any) -> list[Field | str]:
    """Make a row of the Stress page. `planned` names the field that it doubts, if there is one."""
    low, high = (
        Number(f"stress.{key}/{end}", f"{label}, {end}", blank="", **kind)
        for end in ("lowest", "highest")
    )
    shown = re.sub(r"arm (\d)", r"{design.names/\1}", label)
    return [shown, f"{{{planned}}}{low.unit}" if planned else "", low, high]


# fmt: off
PLAN = [
    Group("The schedule", [
        Number("design.days", "Days", "How long each person takes part.",
               whole=True, least=1, example="30"),
        Number("design.points_per_day", "Prompts a day",
               "The times a day at which one may be sent.",
               whole=True, least=1, example="1"),
    ]),
    Group("The outcome", [
        Choice("design.outcome", "Kind of outcome", "Opening the app, say, or a mood score.",
               options={"binary": "Yes or no", "continuous": "A measurement"}, example="binary"),
        Number("design.aspn", "Success with no prompt",
               "How often it is a yes when nothing is sent.",
               unit="%", above=0, below=100, example="20", when=BINARY),
    ]),
    Group("The prompts", [
        Choice("arms", "Kinds of prompt", "Each is an arm, beside no prompt.",
               options={str(count): str(count) for count in ARMS}, example="2"),
        Choice("chances", "Their chances", "How often each is picked.",
               options={"given": "As I set them", "equal": "All equal", "best": "Find the best"},
               example="given"),
        Grid(["Name", "Chance", "Relative risk", "Difference in SDs"], [
            ["No prompt", _chance(0, "40"), "", ""],
            _arm(1, "reminder", "30", "1.2", "0.1"),
            _arm(2, "tip", "30", "1.4", "0.2"),
            *(_arm(arm, "", "", "", "") for arm in ARMS[2:]),
        ], notes=[
            Field("", "", "A relative risk of 1.2 means 20% more successes than with no prompt. "
                  "Enter the smallest effect that would matter.", when=BINARY),
            Field("", "", "A difference of 0.2 raises the mean by a fifth of a standard deviation. "
                  "Enter the smallest effect that would matter.", when=CONTINUOUS),
        ]),
        Number("design.min_probability", "Least chance", "No arm is given less than this.",
               unit="%", above=0, below=100, blank="10", when={"chances": ["best"]}),
    ]),
    Group("The question", [
        Choice("design.contrast", "Main hypothesis", "The trial is sized to answer this.",
               options=HYPOTHESES, example="average_effect"),
        Number("power", "Power", "The chance of finding the effect, if it is there.",
               unit="%", above=0, below=100, example="80"),
        Number("n", "People you can enrol", "Fill this in to see the power that they give.",
               whole=True, least=1, blank="optional"),
    ]),
    Group("The people", [
        Number("design.aa", "Availability", "How often a person can be prompted: not driving, say.",
               unit="%", above=0, most=100, example="80"),
        Number("model.dropout", "Dropout", "The share who have left by the end.",
               unit="%", least=0, below=100, example="10", blank="0"),
    ]),
    Group("Costs", is_folded=True, items=[
        Number("cost.person", "Cost of a person", "To enrol one, in any currency.",
               least=0, blank="0"),
        Number("cost.day", "Cost of a day", "To follow one person for a day.", least=0, blank="0"),
        Number("cost.prompt", "Cost of a prompt", "For each that is sent.", least=0, blank="0"),
        Number("cost.budget", "Budget", "Fill this in to see the power that it buys.",
               above=0, blank="optional"),
    ]),
    Group("Adaptive or capped prompts", is_folded=True, items=[
        Choice("policy", "Policy", "How the app decides what to send.",
               options={"fixed": "The chances stay fixed",
                        "thompson": "It learns what works (Thompson sampling)",
                        "limit": "It caps the prompts",
                        "thompson+limit": "It learns, and caps the prompts"},
               example="fixed"),
        Number("policy.floor", "Floor", "No arm's chance falls below this.",
               unit="%", above=0, below=100, blank="10", when=BANDIT),
        Number("policy.update_days", "Days between updates", "How often the chances change.",
               whole=True, least=1, blank="1", when=BANDIT),
        Choice("policy.pooled", "Learns from everyone", "Or else from each person alone.",
               options=YES_OR_NO, example="false", when=BANDIT),
        Number("policy.prior_weight", "Weight of the prior", "In prompts. More learns slower.",
               above=0, blank="10", when=BANDIT),
        Number("policy.per_day", "Most prompts a day", "After these, no more are sent that day.",
               whole=True, least=1, blank="no cap", when=CAPPED),
        Number("policy.rest", "Rest after a prompt", "The times that are then skipped.",
               whole=True, least=0, blank="0", when=CAPPED),
    ]),
    Group("Changes over time", is_folded=True, items=[
        Choice("design.effect_shape", "Course of the effect",
               "The effects above stay the averages over the trial.",
               options=SHAPES, example="constant"),
        Number("design.effect_theta", "Change in the effect",
               "From −1 to 1. Above 0 it fades, or peaks midway.",
               blank="0", when={"design.effect_shape": ["linear", "quadratic"]}),
        Choice("design.baseline_shape", "Course with no prompt",
               "How the outcome runs when nothing is sent.", options=SHAPES, example="constant"),
        Number("design.baseline_theta", "Change with no prompt",
               "From −1 to 1. Above 0 it rises, or dips midway.",
               blank="0", when={"design.baseline_shape": ["linear", "quadratic"]}),
    ]),
    Group("Missing data and differences", is_folded=True, items=[
        Number("model.missing", "Missing outcomes", "The share that are never recorded.",
               unit="%", least=0, below=100, blank="0"),
        Number("model.dropout_days", "Days of dropout",
               "The days in which the share under Dropout leave.", above=0, blank="all of them"),
        Number("model.baseline_spread", "Spread of outcomes",
               "How much people differ with no prompt. 0.3 is moderate.", least=0, blank="0"),
        Number("model.effect_spread", "Spread of effects",
               "How much they differ in response. 0.1 is moderate.", least=0, blank="0"),
        Number("model.lag_effect", "Streaks",
               "How much one outcome predicts the next. 0.2 is mild.", blank="0"),
    ]),
    Group("For the statistician", is_folded=True, items=[
        Choice("analysis.tests", "Further tests", "Each is shown with its power.",
               options={"[]": "None", "[primary,each_arm]": "Each kind against no prompt",
                        "[primary,each_pair]": "Each pair of kinds"},
               example="[]"),
        Choice("size_for", "Size the trial for", "What must reach the power.",
               options={"[primary]": "The main test", "[all]": "All at once", "[any]": "Any one"},
               example="[primary]"),
        Choice("analysis.multiplicity", "Adjustment", "For the number of tests.",
               options=ADJUSTMENTS, example="none"),
        Number("significance", "Significance level", "The chance of a false finding.",
               unit="%", above=0, below=100, example="5"),
        Choice("analysis.numerator", "Numerator", "That of the analysis's weights.",
               options={"randomization": "The chances", "average": "Their average",
                        "estimate": "Estimated"},
               example="randomization"),
        Number("analysis.window", "Window", "The prompt times that one outcome spans.",
               whole=True, least=1, blank="1"),
        Number("replicates", "Simulated trials", "For each figure. More are slower and surer.",
               whole=True, least=1, most=limits.REPLICATES, blank="automatic"),
        Number("seed", "Seed", "The same seed gives the same answer.",
               whole=True, least=0, blank="20240229"),
    ]),
]

_ENDS = ["Guess", "Plan", "Lowest", "Highest"]
STRESS = [
    Group("How wrong could your guesses be?", [
        Grid(_ENDS, [
            *(_range(f"ate_{arm}", f"Relative risk of arm {arm}", f"design.ate/{arm}",
                     above=0, when=_has_arm(arm) | BINARY) for arm in ARMS),
            *(_range(f"effect_{arm}", f"Difference of arm {arm}", f"design.effect/{arm}",
                     when=_has_arm(arm) | CONTINUOUS) for arm in ARMS),
            _range("aspn", "Success with no prompt", "design.aspn",
                   unit="%", above=0, below=100, when=BINARY),
            _range("aa", "Availability", "design.aa", unit="%", above=0, most=100),
            _range("dropout", "Dropout", "model.dropout", unit="%", least=0, below=100),
            _range("missing", "Missing outcomes", "model.missing", unit="%", least=0, below=100),
        ], notes=[
            Field("", "", "Give the ends of what you could believe. An empty row gets a usual "
                  "range around the plan's value, or a pilot's interval."),
        ]),
        Choice("scope", "What to try", "The rest are trends, streaks, weekends and the like.",
               options={"main": "These, and any that I set below",
                        "all": "Every assumption (slower)"},
               example="main"),
    ]),
    Group("More ranges", is_folded=True, items=[
        Grid(_ENDS, [
            _range("baseline_spread", "Spread of outcomes", "model.baseline_spread", least=0),
            _range("effect_spread", "Spread of effects", "model.effect_spread", least=0),
            _range("lag_effect", "Streaks", "model.lag_effect"),
            _range("effect_linear", "Fading of the effect"),
            _range("carry_over", "Carry-over"),
        ], notes=[
            Field("", "", "Each is 0 if absent. Spreads and streaks are as on Plan. A fading of 1 "
                  "ends at no effect. Carry-over is the share of an effect left at the next time."),
        ]),
        Number("stress.margin", "Margin", "Power this far below the target counts as lost.",
               unit="%", least=0, below=100, blank="5"),
    ]),
]

READING = Group("If the file is read wrongly", is_folded=True, items=[
    Field("table", "Sheet or table", "Its name, if the file holds several.", blank="the only one"),
    Choice("encoding", "Alphabet", "Change it if labels are garbled.", blank="",
           options={"": "Automatic", "utf-8": "Unicode", "cp1252": "Western",
                    "cp1250": "Central European", "cp1251": "Cyrillic", "cp932": "Japanese",
                    "gb18030": "Chinese", "cp949": "Korean"}),
])
ANALYSE = [
    Group("Its columns", [
        Column("id", "Person", "Who each row is about."),
        Column("time", "Time", "A number or a date."),
        Column("treatment", "Prompt sent", "The arm that was picked."),
        Column("reference", "No prompt is", "The value that means none was sent."),
        Column("probability", "Its probability", "The chance of the arm that was picked.",
               blank="I will type them"),
        Column("availability", "Availability", "Whether a prompt could be sent.", blank="Always"),
        Field("chances_by_arm", "Chance of each arm", "Such as none=0.4, tip=0.3, nudge=0.3.",
              when={"probability": [""]}),
        Column("outcome", "Outcome", "What followed."),
        Choice("outcome_type", "Kind of outcome", "It decides the method.",
               options={"binary": "Yes or no", "continuous": "A measurement", "count": "A count"},
               example="binary"),
    ]),
    Group("The analysis", [
        Column("by", "Effect by", "To see it by day, say, or by place.", blank="Nothing"),
        Columns("adjust_for", "Adjust for",
                "What was known before the prompt and predicts the outcome. It narrows intervals."),
    ]),
    Group("Untidy data", is_folded=True, items=[
        Column("beep", "Time within the day", "If a second column holds it.", blank="None"),
        Field("na", "Code for missing", "Such as SKIPPED or -99.", blank="none"),
        Choice("drop_missing", "Leave out incomplete rows", "Otherwise they stop the analysis.",
               options=YES_OR_NO, example="false"),
        Choice("ignore_unavailable", "Leave out stray prompts", "Those sent while unavailable.",
               options=YES_OR_NO, example="false"),
        Field("subset", "Only rows where", "Such as form == 'prompt'.", blank="all rows"),
        Field("success", "A success is", "Such as steps > 0, in place of the outcome as it is.",
              blank="a yes or a 1", when={"outcome_type": ["binary"]}),
        Columns("fill", "Recorded once a person", "These are copied to all that person's rows."),
    ]),
    Group("For the statistician", is_folded=True, items=[
        Choice("primary", "Main hypothesis", "Its test is shown first.", blank="",
               options={"": "None", **HYPOTHESES,
                        "effect_changes": "Does an effect vary with the moderators?"}),
        Choice("tests", "Further tests", "These may be adjusted for their number.", blank="",
               options={"": "None", "each_arm": "Each kind against no prompt",
                        "each_pair": "Each pair of kinds"}),
        Choice("multiplicity", "Adjustment", "For the further tests.",
               options=ADJUSTMENTS, example="none"),
        Number("significance_of_fit", "Significance level", "It sets the intervals too.",
               unit="%", above=0, below=100, blank="5"),
        Field("moderators", "More moderators", "An R formula, such as factor(site).", blank="none"),
        Field("controls", "More controls", "An R formula, such as lag(opened).", blank="none"),
        Number("window", "Window", "The prompt times that one outcome spans.",
               whole=True, least=1, blank="1"),
    ]),
]
# fmt: on

PLAN_FIELDS, STRESS_FIELDS = fields_in(PLAN), fields_in(STRESS)
READING_FIELDS, ANALYSE_FIELDS = fields_in([READING]), fields_in(ANALYSE)
EXAMPLE_COLUMNS = {
    "id": "id",
    "time": "day",
    "treatment": "message",
    "reference": "none",
    "outcome": "opened",
    "probability": "prob",
    "availability": "available",
}
