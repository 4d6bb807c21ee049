"""A cap on treatments: so many a day, and a rest after each. It makes points unavailable."""

import numpy as np

import simstudy


class Limit(simstudy.Policy):
    per_day: int | None = None
    rest: int = 0
    labels = {"per_day": "Most treatments in a day", "rest": "Points of rest after a treatment"}

    def available(self, now: simstudy.Point, past: simstudy.Past) -> np.ndarray:
        if self.per_day == 0:
            raise simstudy.InputError("policy.per_day is 1 or more. For no cap, leave it out.")
        elapsed = now.t - 1
        is_rested = np.count_nonzero(past.arm[:, max(0, elapsed - self.rest) :], axis=1) == 0
        if self.per_day is None:
            return is_rested
        today = past.arm[:, (now.day - 1) * now.curves.points_per_day :]
        return is_rested & (np.count_nonzero(today, axis=1) < self.per_day)

    def describe(self, now: simstudy.Point) -> str:
        rules = []
        if self.per_day is not None:
            treatments = "a treatment" if self.per_day == 1 else f"{self.per_day} treatments"
            rules.append(f"for the rest of a day on which they have had {treatments}")
        if self.rest:
            points = "the decision point" if self.rest == 1 else f"the {self.rest} decision points"
            rules.append(f"at {points} after each treatment, even on the next day")
        if not rules:
            return ""
        return f"A participant will be unavailable {', and '.join(rules)}."
