"""The name under which formulas look along a real trial's timeline."""

from .timeline import Timeline

along_timeline = Timeline.along
