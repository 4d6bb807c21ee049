"""Compile the kernel once, before worker processes would each do so."""


def warm_up() -> None:
    """Compile the kernel, or load it from its cache."""
    import numpy as np

    from ..planning.curves import Curves
    from ..planning.design import Design
    from .estimator import fit_trials
    from .layout import layout_of
    from .sampler import alias_table, walk

    states = np.empty((1, 1, 2), np.uint8)
    walk(alias_table(np.full((1, 6, 6), 1 / 6)), 2, np.zeros((1, 2), np.uint32), states)
    fit_trials(states, layout_of(Curves.of(Design(1, (1, 1), ate=1.5, aspn=0.2))))
