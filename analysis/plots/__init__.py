"""From the spec of a figure and a run to the figure."""
