"""The page in Chromium, through real clicks, keys and uploads. Run by `make test-app`."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from playwright.sync_api import expect

import simstudy

pytestmark = pytest.mark.app

ROOT = Path(__file__).parents[2]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page(server, visit):
    return visit(server.link)


def field(page, label):
    return page.get_by_label(label, exact=True).locator("visible=true")


def click(page, text):
    page.get_by_text(text, exact=True).locator("visible=true").first.click()


def settle(page):
    page.wait_for_selector("body:not(.stale)")
    expect(page.locator("progress:visible")).to_have_count(0)


def set_trials(page, trials):
    click(page, "For the statistician")
    field(page, "Simulated trials").fill(trials)


def downloaded(page, text):
    with page.expect_download() as download:
        click(page, text)
    return Path(download.value.path()).read_bytes()


def upload(page, label, name, content):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.get_by_label(label).set_input_files(file)


def by_command(cli, page, name, *more):
    command = page.locator(f"#{name}-command").text_content()
    return json.loads(cli(*shlex.split(command)[1:], *more, "--json").stdout)


def until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    raise AssertionError("It never came to pass.")


def test_the_example_is_sized_as_the_command_sizes_it(server, visit, cli):
    page = visit(server.link, replicates="")
    expect(page.locator(".tile.checked-n")).to_be_visible()
    answer = by_command(cli, page, "plan")
    assert page.locator("#formula-n").inner_text() == str(answer["formula_n"])
    assert page.locator("#checked-n").inner_text() == str(answer["advised_n"])
    expect(page.get_by_role("img", name="Power against")).to_be_visible()
    click(page, "Copy the paragraph")
    assert page.evaluate("navigator.clipboard.readText()") == answer["protocol"]


def test_what_ifs_and_inputs_outlast_a_bad_input_and_a_reload(page):
    click(page, "Costs")
    field(page, "Cost of a person").fill("100")
    field(page, "Name, arm 1").fill(MARKUP)
    sizes = []
    for days in ("20", "40"):
        field(page, "Days").fill(days)
        settle(page)
        sizes.append(int(page.locator("#checked-n").inner_text()))
        click(page, "Keep as a what-if")
    expect(page.locator(".protocol")).to_contain_text(MARKUP)
    assert sizes[0] > sizes[1]

    field(page, "Success with no prompt").fill("90")
    assert not page.locator("#checked-n").is_visible()
    expect(field(page, "Success with no prompt")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("[id='design.aspn-fault']")).to_contain_text("“Relative risk”")
    page.reload()
    expect(page.locator(".refusal:visible")).to_be_visible()
    settle(page)
    assert field(page, "Days").input_value() == "40"
    costs = page.get_by_role("row", name="Expected cost").get_by_role("cell")
    assert costs.all_inner_texts() == [f"{100 * n:,}" for n in sizes]
    page.get_by_label("Edit what-if 1").click()
    expect(page.locator("#checked-n")).to_have_text(str(sizes[0]))


@pytest.mark.parametrize("choice", ["A measurement", "It learns what works (Thompson sampling)"])
def test_other_kinds_of_trial_are_sized_as_the_command_sizes_them(page, cli, choice):
    field(page, "Days").fill("8")
    field(page, "Relative risk, arm 2").fill("2.5")
    click(page, "Adaptive or capped prompts")
    field(page, "Policy" if "Thompson" in choice else "Kind of outcome").select_option(choice)
    settle(page)
    assert page.locator(".protocol p").inner_text() == by_command(cli, page, "plan")["protocol"]


def test_a_design_is_opened_and_saved_with_what_the_form_cannot_show(page, cli, tmp_path):
    text = "days: 3\naa: [1, 0.8, 0.6]\nate: [1.5, 3]\nreplicates: 400\nstress.aspn: [0.1, 0.3]\n"
    (tmp_path / "mine.yaml").write_text(text)
    upload(page, "Open a design", "mine.yaml", text.encode())
    expect(page.locator(".kept")).to_contain_text("design.aa: [1,0.8,0.6]")
    settle(page)
    expect(field(page, "Availability")).to_be_disabled()
    (tmp_path / "kept.yaml").write_bytes(downloaded(page, "It needs kept.yaml"))
    (tmp_path / "saved.yaml").write_bytes(saved := downloaded(page, "Save the design"))
    assert b"stress.aspn: [0.1, 0.3]" in saved
    paragraph = page.locator(".protocol p").inner_text()
    assert by_command(cli, page, "plan")["protocol"] == paragraph
    for name in ("mine.yaml", "saved.yaml"):
        assert simstudy.size(tmp_path / name).protocol == paragraph

    upload(page, "Open a design", "bad.yaml", b"days: 9\nmodel: mine.py")
    expect(page.locator("#design_file-fault")).to_contain_text("cannot use this file's model")
    assert field(page, "Days").input_value() == "3"


def test_the_stress_test_is_the_commands_and_goes_when_an_input_changes(page, cli):
    field(page, "Days").fill("10")
    click(page, "Stress")
    field(page, "Success with no prompt, lowest").fill("10")
    expect(page.locator("[id='stress.aspn/highest-fault']")).to_contain_text("Fill this in too")
    field(page, "Success with no prompt, highest").fill("25")
    click(page, "Run the stress test")
    expect(page.get_by_role("img", name="tornado")).to_be_visible()
    scenarios = by_command(cli, page, "stress", "report=false")["scenarios"]
    table = page.locator("#stress_answer table").first
    assert table.locator("td:first-child").all_inner_texts() == [x["name"] for x in scenarios]
    assert table.locator("td:nth-child(2)").all_inner_texts() == [
        f"{x['power']:.2f}" for x in scenarios
    ]
    assert b"10%, not 20%" in downloaded(page, "report.html")
    field(page, "Success with no prompt, lowest").fill("12")
    expect(page.get_by_text("Run the stress test")).to_be_visible()
    expect(table).to_have_count(0)


def test_long_work_shows_progress_and_leaves_no_process(page, server):
    field(page, "Days").fill("10")
    set_trials(page, "100000")
    page.wait_for_selector("body:not(.stale) .headline.unchecked")
    click(page, "Cancel")
    expect(page.get_by_text("Start again")).to_be_visible()
    until(lambda: not server.jobs())
    field(page, "Simulated trials").fill("5000")
    click(page, "Stress")
    click(page, "Run the stress test")
    expect(page.locator("#stress-progress")).to_contain_text("trials simulated")
    assert server.jobs()
    page.close()
    until(lambda: not server.jobs())
    until(lambda: not list(server.temporary.glob("simstudy-app-*/*")))


def test_the_example_is_one_click_away_and_becomes_a_pilot(page, cli, tmp_path):
    click(page, "Analyse")
    click(page, "Use the example")
    page.get_by_role("group", name="Adjust for").get_by_label("age", exact=True).check()
    expect(page.locator("#fit-command")).to_contain_text("--controls age")
    by_command(cli, page, "fit", "--csv", "fit.csv", "--write-design", "pilot.yaml")
    assert downloaded(page, "estimates.csv") == (tmp_path / "fit.csv").read_bytes()
    click(page, "Plan the next trial from this pilot")
    expect(page.locator(".kept")).to_contain_text("a pilot of 80 people")
    settle(page)
    answer = simstudy.size(tmp_path / "pilot.yaml")
    assert page.locator(".protocol:visible p").inner_text() == answer.protocol


def test_an_upload_is_read_and_stays_with_its_visitor(page, server, visit, tmp_path):
    data = simstudy.example_trial().rename(columns={"id": "person"})
    data["message"] = data["message"].replace("tip", MARKUP)
    data.to_csv(tmp_path / "trial.csv.gz", index=False)
    pyreadstat.write_sav(data, tmp_path / "trial.sav")
    with pd.ExcelWriter(tmp_path / "sheets.xlsx") as workbook:
        data[:5].to_excel(workbook, sheet_name="draft", index=False)
        data.to_excel(workbook, sheet_name="final", index=False)

    click(page, "Analyse")
    upload(page, "Choose a file", f"{MARKUP}.xlsx", (tmp_path / "sheets.xlsx").read_bytes())
    expect(page.locator("#table-fault")).to_contain_text("draft, final")
    field(page, "Sheet or table").fill("final")
    expect(page.locator("#analysis h2")).to_contain_text(f"{MARKUP}.xlsx: 2,400 rows")
    columns = {"Person": "person", "Time": "day", "Prompt sent": "message", "No prompt is": "none"}
    columns |= {"Its probability": "prob", "Availability": "available", "Outcome": "opened"}
    for label, column in columns.items():
        field(page, label).select_option(column)
    estimate = page.get_by_role("row", name=f"{MARKUP} vs none")
    expect(estimate).to_contain_text("1.777")
    for file in tmp_path.glob("trial.*"):
        upload(page, "Choose a file", file.name, file.read_bytes())
        expect(page.locator("#fit-command")).to_contain_text(file.name)
        expect(estimate).to_contain_text("1.777")

    other = visit(server.link)
    click(other, "Analyse")
    expect(other.get_by_text("Analyse a trial")).to_be_visible()
    assert not list(server.temporary.rglob("upload*"))
    with (large := tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    page.get_by_label("Choose a file").set_input_files(large)
    expect(page.locator("#upload-fault")).to_contain_text("limit of 50 MB")
    expect(estimate).to_have_count(0)


def test_it_works_by_keyboard_and_fits_a_tablet(page):
    page.set_viewport_size({"width": 820, "height": 1180})
    field(page, "Days").focus()
    page.keyboard.press("Tab")
    page.keyboard.type("2")
    expect(page.locator("#plan-command")).to_contain_text("design.points_per_day=2")
    settle(page)
    page.get_by_text("Skip to the answer").first.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("columnheader", name="What-if 1")).to_be_visible()
    expect(page.get_by_text("Keep as a what-if")).to_be_focused()
    unlabelled = "all => all.filter(x => !x.labels.length && !x.ariaLabel).map(x => x.id)"
    assert page.locator("input, select").evaluate_all(unlabelled) == []
    too_wide = "all => all.filter(x => x.scrollWidth > x.clientWidth).map(x => x.className)"
    for name in ("Stress", "Analyse", "Plan"):
        page.get_by_role("navigation").get_by_text(name).press("Enter")
        expect(page.locator(f"[data-page={name.lower()}]")).to_be_visible()
        assert page.locator("body, .inputs, .answers").evaluate_all(too_wide) == []


def test_it_works_from_the_installed_wheel_with_a_token(serve, visit, tmp_path):
    litter = shutil.ignore_patterns(".*", "runs", "build", "tests", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=litter)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    subprocess.run([*install, "--target", tmp_path / "site", source], check=True)
    # With -S no .pth file is read, so the libraries are found and the clone is not.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    paths = os.pathsep.join([str(tmp_path / "site"), *libraries])
    command = (sys.executable, "-S", "-m", "simstudy")
    with serve("--host", "127.0.0.1", command=command, PYTHONPATH=paths) as server:
        page = visit(server.link)
        assert "token" in server.link
        assert "token" not in page.url
        expect(page.get_by_role("img", name="Power against")).to_be_visible()
        click(page, "Analyse")
        click(page, "Use the example")
        expect(page.get_by_role("row", name="tip vs none")).to_contain_text("1.777")
    expect(page.get_by_text("The server has stopped")).to_be_visible()
