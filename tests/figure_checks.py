"""What a reader would see wrong in a figure."""

from itertools import combinations

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D


def collisions(figure):
    """Pairs of texts that overlap, and texts that leave the figure."""
    figure.draw_without_rendering()
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for axes in figure.axes:
        texts += [axes.title, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
            texts += [axis.label, *(x.label1 for x in ticks if low <= x.get_loc() <= high)]
    outlines = {text: _outline(text) for text in texts if text.get_visible() and text.get_text()}
    page = figure.bbox.padded(2)
    found = [x.get_text() for x, y in outlines.items() if page.count_contains(y.vertices) < 5]
    pairs = combinations(outlines, 2)
    return found + [
        (a.get_text(), b.get_text()) for a, b in pairs if outlines[a].intersects_path(outlines[b])
    ]


def _outline(text):
    """A slanted text's own rectangle, which is far smaller than its bounding box."""
    centre, angle = text.get_window_extent().get_points().mean(axis=0), text.get_rotation()
    text.set_rotation(0)
    size = np.maximum(text.get_window_extent().size - 2, 1)
    text.set_rotation(angle)
    placed = Affine2D().translate(-0.5, -0.5).scale(*size).rotate_deg(angle).translate(*centre)
    return Path.unit_rectangle().transformed(placed)


def skip_rendering(monkeypatch):
    """Have a report build its figures and save them empty, since rendering is most of its time."""
    monkeypatch.setattr("simstudy.analysis.plots.style.render", lambda figure, kind="png": b"")
