"""What an answer is made of: paragraphs, tables and figures, in no particular medium.

An answer yields these once. `terminal`, `page` and `latex` each render them for one medium.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Note:
    """This paragraph is set apart, since the reader must not miss it."""

    text: str


@dataclass(frozen=True)
class Caution:
    """Every medium puts the word "Warning" before this paragraph."""

    text: str


@dataclass(frozen=True)
class Code:
    """These lines are shown as they are, as a command to paste must be."""

    text: str


@dataclass(frozen=True)
class Picture:
    png: bytes  # from `style.render` or `style.save`
    caption: str = ""
    words: str = ""  # those in the figure, from `style.words_in`, for the glossary


@dataclass(frozen=True, eq=False)
class Table:
    """A table is given as a data frame or as a dictionary of its columns."""

    columns: "pd.DataFrame | Mapping[str, Sequence[object]]"
    caption: str = ""
    decimals: int = 3
    tones: Mapping[str, str] = field(default_factory=dict)  # a cell's text → good, bad or unsure
    folded: bool = False  # shown only once its caption is clicked
    symbols: tuple[str, ...] = ()  # the columns whose cells are labels, for `typeset`

    @cached_property
    def frame(self) -> "pd.DataFrame":
        import pandas as pd  # the terminal does without it

        return (
            self.columns if isinstance(self.columns, pd.DataFrame) else pd.DataFrame(self.columns)
        )


@dataclass(frozen=True)
class Section:
    """A plain string among the blocks is a paragraph, and a section is a subsection."""

    title: str
    blocks: Sequence["Element"]


@dataclass(frozen=True)
class Definitions:
    meanings: Mapping[str, str]


Element = str | Note | Caution | Code | Picture | Table | Section | Definitions
