"""A small synthetic trial, so that the examples in the docs run anywhere."""

import numpy as np
import pandas as pd


def example_trial() -> pd.DataFrame:
    """Make up a trial of 80 people for 30 days. It is the same on every call.

    Available people (80%) get `none`, `reminder` or `tip` with probability 0.4, 0.3 and 0.3.
    The log relative risk of `opened` is 0.3 for a reminder and 0.9 − 0.02 × day for a tip.

    Returns:
        A row for each `id` and `day`, with `available`, `message`, its probability `prob`,
        `opened`, and the covariates `age` and `place`.

    Example:
        >>> simstudy.example_trial().shape
        (2400, 8)
    """
    people, days = 80, 30
    random = np.random.RandomState(1)  # unlike Generator, its stream is frozen across releases
    person, day = np.repeat(np.arange(people), days), np.tile(np.arange(1, days + 1), people)
    age = random.randint(18, 66, people)[person]
    keenness = random.uniform(0.7, 1.3, people)[person]
    place = random.choice(["home", "work", "elsewhere"], len(day), p=[0.5, 0.3, 0.2])
    available = random.random_sample(len(day)) < 0.8
    randomization = np.array([0.4, 0.3, 0.3])
    arm = random.choice(3, len(day), p=randomization) * available
    untreated = 0.2 * keenness * np.exp(0.2 * (place == "home") - 0.005 * (age - 40))
    effect = np.select([arm == 1, arm == 2], [0.3, 0.9 - 0.02 * day], 0.0)
    return pd.DataFrame(
        {
            "id": person + 1,
            "day": day,
            "available": available.astype(int),
            "message": np.array(["none", "reminder", "tip"])[arm],
            "prob": np.where(available, randomization[arm], 1.0),
            "opened": (random.random_sample(len(day)) < untreated * np.exp(effect)).astype(int),
            "age": age,
            "place": place,
        }
    )
