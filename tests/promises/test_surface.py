"""A program written against a release keeps working."""

from promises.surface import RELEASED, surface


def test_nothing_that_was_released_has_gone():
    released, today = set(RELEASED.read_text().splitlines()), surface()
    assert len(released) > 500
    assert sorted(released - today) == []
    # A new argument of a released function must have a default.
    functions = {line.split()[1].rpartition("(")[0] for line in released if "(" in line}
    new = {line.split()[1] for line in today - released if line.startswith("argument")}
    required = {name for name in new if f"optional {name}" not in today}
    assert {name for name in required if name.rpartition("(")[0] in functions} == set()
