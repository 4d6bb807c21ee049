"""Dates and times become days of the study, whatever zone they were stored in."""

import numpy as np
import pandas as pd
import pytest

from reference_fits import assert_same, fit, trial
from simstudy import InputError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = trial("eight_people")
MODEL = {"moderators": "day", "controls": "lag(y)"}
EXPECTED = fit(CLEAN, **MODEL)
PERSON = CLEAN["id"].str[1:].astype(int)


def times(start, hours=0.0, step=24):
    return pd.Timestamp(start) + pd.to_timedelta((CLEAN["day"] - 1) * step + hours, "h")


def in_new_york(clock):
    return clock.dt.tz_localize("America/New_York")


def fit_by(when, **options):
    return fit(CLEAN.assign(day=when), **MODEL | options)


def jitter(hours):
    return np.random.default_rng(0).uniform(0, hours, len(CLEAN)).round(2)


@pytest.mark.parametrize(
    "shown",
    [
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%Y-%m-%d %H:%M %Z",
        "%Y-%m-%dT%H:%M%z[America/New_York]",
        "%d%b%y:%H:%M:%S",
        "%m/%d/%Y, %I:%M:%S %p",
        "%A, %B %d, %Y at %I:%M%p",
        "%a, %d %b %Y %H:%M:%S %z",
        "%d.%m.%Y %H:%M",
        "%Y%m%d",
    ],
)
def test_local_evenings_as_text(shown):
    assert_same(fit_by(in_new_york(times("2024-03-01 19:30")).dt.strftime(shown)), EXPECTED)


def test_prompts_at_any_waking_hour_keep_their_dates():
    assert_same(fit_by(times("2024-03-01 05:00", jitter(18.9))), EXPECTED)
    assert_same(fit_by(times("2024-03-01 00:00", jitter(23.9))), EXPECTED)


IN_UTC = {
    "the clocks go forward": in_new_york(times("2024-03-01 19:30")),
    "the clocks go back": in_new_york(times("2024-10-20 19:30")),
    "any time in the evening": in_new_york(times("2024-01-01 18:00", jitter(4))),
    "any time from 8 to 22": in_new_york(times("2024-01-01 08:00", jitter(14))),
    "people round the world": times("2024-01-01", 3 * PERSON - 2 + jitter(4)).dt.tz_localize("UTC"),
    "dates in London": times("2024-03-20").dt.tz_localize("Europe/London"),
}


@pytest.mark.parametrize("kind", IN_UTC)
@pytest.mark.parametrize("as_text", [False, True])
def test_days_that_cross_midnight_in_utc_stay_whole(kind, as_text):
    when = IN_UTC[kind].dt.tz_convert("UTC")
    with pytest.warns(UserWarning, match="both sides of midnight.*time zone"):
        assert_same(fit_by(when.dt.strftime("%Y-%m-%d %H:%M") if as_text else when), EXPECTED)


@pytest.mark.parametrize("shown", [None, "%Y-%m-%d %H:%M%z", "%Y-%m-%d %H:%M %Z"])
@pytest.mark.parametrize(
    "when",
    [
        in_new_york(times("2024-03-05 09:00", step=12)),
        times("2024-11-02 20:00", step=1).dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
        times("2024-03-09 20:00", step=1).dt.tz_localize("UTC").dt.tz_convert("America/New_York"),
    ],
    ids=["by the clock", "an hour comes twice", "an hour is skipped"],
)
def test_several_a_day_stay_evenly_spaced_when_the_clocks_change(when, shown):
    with pytest.warns(UserWarning, match="fractions of a day"):
        found = fit_by(when.dt.strftime(shown) if shown else when, moderators="1")
    assert_same(found, fit(CLEAN, controls="lag(y)"))


def test_a_mistyped_year_is_questioned():
    when = times("2024-03-01").mask(CLEAN.index == 40, pd.Timestamp("2023-03-11"))
    with pytest.warns(UserWarning, match="jumps by 356 days.*40"):
        fit_by(when, controls="1")


@pytest.mark.parametrize("row", [0, 100])
@pytest.mark.parametrize("cell", ["2024-02-30", "soon", "17", "2024-03-05 25:00"])
def test_a_bad_date_is_named(row, cell):
    when = times("2024-03-01").astype(str).mask(CLEAN.index == row, cell)
    with pytest.raises(InputError, match=rf"all dates, as in row {row} \({cell}\)"):
        fit_by(when)


def test_a_row_with_no_date_can_be_dropped():
    found = fit_by(
        times("2024-03-01 09:00").mask(CLEAN.index == 1), controls="1", drop_missing=True
    )
    assert_same(found, fit(CLEAN.drop(1), moderators="day"))


def test_unix_times_are_questioned():
    with pytest.warns(UserWarning, match="seconds since 1970"):
        fit_by(1.7e9 + 86_400 * CLEAN["day"], moderators="1")


def test_another_column_of_dates_counts_days_as_in_r():
    data = CLEAN.assign(sent=times("1970-01-02"))
    assert_same(fit(data, moderators="sent"), fit(CLEAN, moderators="day"))
