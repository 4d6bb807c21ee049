"""HTML for a result's `_repr_html_`. Users' text stays text, and Matplotlib is not loaded."""

from dataclasses import replace

import pandas as pd

from .pages.blocks import Element, Table
from .pages.page import render_fragment

MOST_ROWS = 60


def table_html(frame: pd.DataFrame, caption: str = "", decimals: int = 3) -> str:
    return blocks_html(Table(frame, caption, decimals))


def blocks_html(*blocks: Element) -> str:
    """Render paragraphs, notes and tables, as on a page. A long table shows its first rows."""
    return render_fragment([_shortened(x) if isinstance(x, Table) else x for x in blocks])


def _shortened(table: Table) -> Table:
    if len(table.frame) <= MOST_ROWS:
        return table
    caption = table.caption + f" The first {MOST_ROWS} of {len(table.frame):,} rows."
    return replace(table, columns=table.frame.head(MOST_ROWS), caption=caption)
