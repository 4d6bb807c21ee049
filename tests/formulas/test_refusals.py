"""What is not supported is refused by name, and what may surprise is said aloud."""

import random
import re
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

from reference_fits import fit, trial
from simstudy import InputError
from simstudy.formulas.evaluation import FUNCTIONS, NAMES

pytestmark = pytest.mark.filterwarnings("ignore:.*(later rows too|on to the next|too few)")

DATA = trial("eight_people").assign(
    place=lambda d: d["z"].map({0: "home", 1: "work", 2: "other"}),
    mood=lambda d: d["age"].where(d["day"] > 2),
)

REFUSED = {
    "cumsum(z)": r"cumsum\(\) is not supported",
    "age.to_csv('x')": r"age.to_csv\(\) is not supported",
    "(age).to_csv('x')": r"\.to_csv\(\) is not supported",
    "age.max": "no column age.max",
    "(age).__class__": "is not supported",
    "age.apply('to_csv')": "a function such as np.log",
    "age.apply(lambda x: x)": "lambda is not supported",
    "age.groupby(id).transform('to_csv')": "statistic must be one of",
    "age.groupby(id).mean()": r'Write .transform\("mean"\)',
    "age.groupby(id)": "needs a method after it",
    "age.astype('U999999999')": "type must be",
    "age.rolling(3, 1, True).mean()": "too many arguments",
    "age.rolling(3, center=True).mean()": "does not support center=",
    "age.isin(day)": "not a column",
    "np.diff(age)": "a value for each row",
    "np.select([day < 5], [0, 1])": "in np.select",
    "I({1: 2})": "only in .map",
    "np.cumsum(y)": "known before the treatment",
    "y.shift(1)": "known before the treatment",
    "lag(y).shift(-1)": "reads later rows",
    "lag(y).shift(periods = 0 - 1)": "reads later rows",
    "lag(lag(y).diff(-2))": "reads later rows",
    "lag(y, default = NA).bfill()": "reads later rows",
    "np.roll(lag(arm), -1)": "reads later rows",
    "np.gradient(lag(y))": "reads later rows",
    "lag(y).groupby(id).transform('mean')": "reads later rows",
    "lag(y).groupby(id).rank()": "reads later rows",
    "day.groupby([id, lag(y)]).transform('size')": "reads later rows",
    "I(day > 2023-03-12)": 'For a date, write "2023-03-12"',
    "I(as.Date(day, origin = '2023-01-01') > '12/03/2023')": "12/03/2023 is no date",
    "weekdays(day)": "needs dates",
    "I(day > '2023-03-12')": "compares a date with a number",
    "as.Date(place)": "home is no date",
    "C(place, contr.treatment(4))": "is for 4 levels, and there are 3",
    "sqr(age)": r"Did you mean sqrt\(\)",
    "offset(age)": r"offset\(\) is not supported",
    "dplyr::lag(y)": r"dplyr::lag\(\) is not supported",
    "np.load('x')": r"np.load\(\) is not supported",
    "__import__('os')": "is not supported",
    "I(day > 1 && z)": "`&&` is not supported here. Write &",
    "I(day > 1 and z)": "`and` is not supported",
    "I(day<-1)": "write < -",
    "I(place = 'home')": r"I\(\) does not support place=",
    "(day = 1)": "Write ==",
    "I(1 < day < 5)": "cannot be chained",
    "I(if (z) 1 else 0)": "Write ifelse",
    "data$age": "name alone",
    "age[1]": r"`\[` is not supported",
    "ave(z, id, FUN = cumsum)": "FUN = cumsum is not supported",
    "grepl('[[:upper:]]', place)": "supported in a pattern",
    "I(day %o% 2)": "`%o%` is not supported",
    "age %>% log": "`%>%` is not supported",
    "I(place == “home”)": "curly quotation mark",
    "I(place == 'home)": "not closed",
    "I(day == c(1, 2))": "recycle",
    "I(day %in% age)": "table cannot be a column",
    "I(place + 1)": "needs numbers.*home, other, work",
    "I(place > 'home')": "needs numbers",
    "ifelse(day > 1, factor(z), 0)": "factor's codes",
    "I(mood - mean(mood))": "Add na.rm = TRUE",
    "mean(age, 0.1)": "too many arguments",
    "I(age - mean(age, trim = 0.1))": "does not support trim=",
    "min(day, 5)": "same in every row.*pmin",
    "day / 7": r"Write I\(day / 7\)",
    "day - 7": "inside I",
    "day + 2:day": "inside I",
    "day %in% 2:7": "inside I",
    "np.isin(day, range(3, 9))": "Python a sequence",
    "np.isin(day, np.arange(1e12))": "above the limit",
    "bs(day, lower_bound = 3, extrapolation = 'raise')": "outside 3 to",
    "cr(day, df = 3, extrapolation = 'linear')": 'must be "extend"',
    "(1 | id)": "no random effects",
    "poly(day, age, degree = 2)": "cannot be a column",
    "poly(z, 3)": "less than the 3 distinct values",
    "ns(day, knots = 99)": "knots must lie between",
    "cut(day, c(1, 10, 99))": "include.lowest",
    "relevel(factor(place), 'wrok')": "Did you mean work",
    "relevel(factor(z), 0)": 'position.*write "0"',
    "is.na(y)": "known before the treatment",
    "I(day %in% 1:1e12)": "above the limit",
    "poly(day, 1e6, raw = TRUE)": "above the limit",
    "cut(day, 1e9)": "above the limit",
    "factor(day %% 7):factor(day %/% 7):" * 2 + "poly(day, 20):bs(day, 20)": "above the limit",
    "(" + "+".join(f"I(day^{k})" for k in range(30)) + ")^30": "above the limit",
    "(" * 2000 + "day" + ")" * 2000: "too deeply nested",
    "day + " * 5000 + "day": "above the limit",
}


@pytest.mark.parametrize("formula", REFUSED, ids=lambda formula: formula[:40])
def test_refused_by_name(formula):
    with pytest.raises(InputError, match=REFUSED[formula]):
        fit(DATA, controls=formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(place %in% c('home', 'wrok'))", '"wrok", which no row has. Did you mean work'),
        ("z + day > 9", r"all of z \+ day > 9 is one term"),
        ("np.cumsum(day)", "from one person on to the next"),
        ("age.shift(-1, fill_value = 0)", "later rows too"),
        ("C(z + 1, contr.treatment(3))", "makes 3 the baseline"),
        ("day - z", "z was not there to remove"),
        ("relevel(factor(z), ref = 2)", "position, which is 1"),
    ],
)
def test_surprise_is_said_aloud(formula, message):
    with pytest.warns(UserWarning, match=message):
        fit(DATA, controls=formula)


def test_any_call_gives_a_fit_or_a_message():
    choose = random.Random(1)
    arguments = ["day", "place", "mood", "z > 0", "factor(z)", "lag(y)", "poly(day, 2)", "2", "0"]
    arguments += ["-1", "0.5", "NA", "NULL", "Inf", "TRUE", "'home'", "c(1, 9)", "contr.sum"]
    fitted = 0
    of_r = [x for x in FUNCTIONS if x[0].isalpha() and not x.startswith("np.")]
    for name in sorted(of_r * 3 + [x for x in NAMES if x.startswith((".", "np."))]):
        rest = choose.choices(arguments, k=choose.choice([0, 0, 1, 1, 2, 3]))
        first = choose.choice(arguments[:7])
        formula = f"{name}({', '.join([first, *rest])})"
        if name.startswith("."):
            formula = f"({first}){name}({', '.join(rest)})"
        with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(InputError):
            fitted += fit(DATA, controls=formula, drop_missing=True).n > 0
    assert fitted > 40


def test_the_page_lists_every_function():
    page = (Path(__file__).parents[2] / "docs/formulas.md").read_text(encoding="utf-8")
    named = [name for name in FUNCTIONS if name[0].isalpha() and not name.startswith("np.")]
    assert [name for name in named if not re.search(rf"`{re.escape(name)}[`(]", page)] == []


def test_group_mean_is_questioned_and_has_no_value_at_a_new_point():
    with pytest.warns(UserWarning, match=r"ave\(z, id\) draws on a group's later rows"):
        found = fit(DATA, moderators="ave(z, id)")
    with pytest.raises(InputError, match="no value at a new point"):
        found.effects("z")
