"""Pages, their glossary, and what a notebook shows."""

import pandas as pd
import pytest

from simstudy.analysis.notebook import table_html
from simstudy.analysis.pages.answer import Answer
from simstudy.analysis.pages.blocks import Caution, Code, Picture, Section, Table
from simstudy.analysis.pages.glossary import TERMS, terms_in
from simstudy.analysis.pages.latex import latex_table_with_symbols, render_latex
from simstudy.analysis.pages.page import render_page
from simstudy.analysis.pages.terminal import WIDTH, render_text
from simstudy.analysis.plots import style
from simstudy.analysis.plots.labels import Labels
from simstudy.analysis.plots.symbols import as_html, as_text, literal


def test_a_term_is_defined_once_beside_its_first_use():
    table = Table(pd.DataFrame({"Model": ["GM-SC"], "ASPN": [0.2]}), "second")
    inner = [table, "third: ASPN again", Picture(b"", "fourth", words="$ATE_2$")]
    page = render_page("On AA", ["first: ASPN", Section("Part", inner)])
    order = ["<dt>AA<", "first", "<dt>ASPN<", "second", "<dt>GM-SC<", "third", "fourth", "<dt>ATE<"]
    places = [page.index(text) for text in order]
    assert places == sorted(places) and page.count("<dt>") == 4


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("ATEs and the rATE", ["ATE", "rATE"]),
        ("RATE, LATE, AAA, rATE", ["rATE"]),
        ("EMEE-catA and GEE-ind", ["EMEE-catA", "GEE"]),
        ("θ<sup>w</sup>", ["Working"]),
        ("a working correlation, working.knows", []),
    ],
)
def test_terms_are_found_as_whole_words(text, terms):
    assert terms_in(text) == {term: TERMS[term] for term in terms}


def test_a_notebooks_table_is_escaped_and_short():
    frame = pd.DataFrame({"<i>": ["<script>$a$"] * 100, "list": [[1, 2]] * 100, "x": 0.12345})
    html = table_html(frame, "<b>")
    assert not any(tag in html for tag in ("<i>", "<script>", "<b>"))
    assert html.count(">0.123<") == 60 and "60 of 100 rows" in html


def test_a_figure_shows_in_a_notebook_and_saves_fit_for_a_journal(tmp_path):
    figure = style.new_figure(2, 1)
    figure.text(0, 0, "θ")
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    figure.savefig(tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.parametrize("name", ["5$/10$", "$x_1$", r"a\$b$", "$", r"$\alpha$"])
def test_a_literal_name_keeps_its_dollar_signs_beside_a_symbol(name):
    label = f"Effect of {literal(name)}, $θ_w$"
    assert as_text(label) == f"Effect of {name}, θ_w"
    assert as_html(label) == f"Effect of {name}, θ<sub>w</sub>"
    assert style.label(label) == f"Effect of {style.plain(name)}, $θ_w$"


def test_latex_typesets_a_labels_symbols_and_nothing_else():
    columns = {"$θ_{f1}^w$": [-0.0001], "Input": [f"ν₁ & {literal('$a_b$')}"], "Text": ["$a_b$"]}
    lines = latex_table_with_symbols(Table(columns, symbols=("Input",))).splitlines()
    assert lines[2] == r"$\theta$\textsubscript{f1}\textsuperscript{w} & Input & Text \\"
    assert lines[4] == r"0.000 & $\nu$\textsubscript{1} \& \$a\_b\$ & \$a\_b\$ \\"


def test_each_medium_shows_the_same_blocks():
    table = Table({"Arm": ["a<b", "50%"], "n": [5, 120], "Rate": [0.5, float("nan")]}, "Rates.")
    blocks = ["First.", Section("Part", [table]), Caution("Few."), Code("a  b"), Picture(b"")]
    assert render_text(blocks).splitlines() == [
        *("First.", "", "Part", "Rates."),
        *("Arm    n   Rate", "a<b    5  0.500", "50%  120"),
        *("", "Warning: Few.", "", "a  b"),
    ]
    assert render_latex(blocks).startswith("Rates.\n\n\\begin{tabular}{lrr}")
    assert r"50\% & 120 &  \\" in render_latex(blocks)

    class Shown(Answer):
        def _blocks(self):
            return blocks

    assert repr(Shown()) == render_text(blocks)
    assert all(x in Shown()._repr_html_() for x in ("a&lt;b", "Warning: Few.", "<pre>a  b"))


def test_a_paragraph_fits_the_terminal_and_keeps_an_equation_whole():
    lines = render_text(["word " * 19 + "x n = 10 and more"]).splitlines()
    assert len(lines[0]) <= WIDTH and lines[1] == "n = 10 and more"


def test_a_heading_keeps_the_whole_of_an_arms_name():
    labels = Labels(arms=("Tip, A", "Nudge"))
    assert labels.short("design.ate_1") == "Average effect of Tip, A"
    assert labels.short("design.aspn") == "$ASPN$"
