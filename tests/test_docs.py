"""The docs' examples run, page by page, print what the page says, and link to somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:^<!-- (not run|file): (.*) -->\n)?^```(\w*)\n((?s:.*?))^```$", re.M)
# One process a page, so that its blocks share their names as they would in a notebook.
START = "__import__('subprocess').run({!r}, check=True)"
PROGRAMS = {"sh": ["bash", "-ec"], "r": ["Rscript", "-e"]}
SAVE = "__import__('pathlib').Path({!r}).write_text({!r}, encoding='utf-8')"
END = "~ end of a block ~"


def examples(page):
    """Each block that is run, as its language, its code, and the output shown after it."""
    found, is_open = [], False
    for mark, name, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "text" and not mark:
            if is_open:
                found[-1][2] += code
        elif mark == "file":
            found.append(["python", SAVE.format(name, code), ""])
            is_open = False
        elif is_open := not mark and language in ("sh", "python", "r"):
            found.append([language, code, ""])
    return found


def command(blocks):
    if all(language == "r" for language, _, _ in blocks):
        return ["Rscript"], "".join(f"{code}\ncat('{END}')\n" for _, code, _ in blocks)
    steps = [START.format([*PROGRAMS[x], code]) if x in PROGRAMS else code for x, code, _ in blocks]
    return [sys.executable, "-u"], "".join(f"{step}\nprint('{END}')\n" for step in steps)


def missing_line(shown, printed):
    """The first line of `shown` that is not printed in its turn. `…` stands for anything."""
    rest = (" ".join(line.split()) for line in printed.splitlines())
    for line in filter(None, (" ".join(line.split()) for line in shown.splitlines())):
        pattern = ".*".join(re.escape(part.strip()) for part in line.split("…"))
        if line != "…" and not any(re.fullmatch(pattern, real) for real in rest):
            return line
    return None


MANUAL = [pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:] if examples(page)]


@pytest.mark.parametrize("page", [PAGES[0], *MANUAL], ids=lambda page: page.name)
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    blocks = examples(page)
    for tool in {PROGRAMS[language][0] for language, _, _ in blocks if language in PROGRAMS}:
        if not shutil.which(tool):
            pytest.skip(f"this page needs {tool}")
    shutil.copytree(ROOT / "R", tmp_path / "R")
    program, script = command(blocks)
    (tmp_path / "page").write_text(script, encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*program, "page"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    for (_, _, shown), printed in zip(blocks, done.stdout.split(END), strict=False):
        assert missing_line(shown, printed) is None, printed


def test_a_changed_number_is_noticed():
    printed = "n = 53, power 0.8063\nOther words.\n  rate   0.8\n"
    assert missing_line("n = 53, power …\n…\nrate 0.8\n", printed) is None
    assert missing_line("n = 54, power …\n", printed) == "n = 54, power …"
    assert missing_line("rate 0.8\nOther words.\n", printed) == "Other words."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]
