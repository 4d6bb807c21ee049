"""The name under which a pilot's design file imports the level of its intervals."""

from simstudy.analysis.trial.tables import confidence

level = confidence
