"""What every result of a public function shares: it says once what it shows."""

from collections.abc import Iterable

from .blocks import Element
from .terminal import render_text


class Answer:
    """A subclass prints in a terminal and shows in a notebook from the same blocks."""

    def _blocks(self) -> Iterable[Element]:
        """Yield the paragraphs and tables that a person reads, the most important first."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return render_text(self._blocks())

    def _repr_html_(self) -> str:
        from ..notebook import blocks_html  # pandas and Jinja are slow to load

        return blocks_html(*self._blocks())
