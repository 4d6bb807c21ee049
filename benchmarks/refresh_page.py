"""Put the tables that the benchmarks printed into docs/performance.md.

usage: make bench | python benchmarks/refresh_page.py

Each printed table replaces the page's table with the same heading row.
"""

import re
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
TABLE = re.compile(r"^(\|.*\n)(?:\|.*\n)+", re.MULTILINE)


def main() -> None:
    printed = sys.stdin.read()
    print(printed)
    new = {table[1]: table[0] for table in TABLE.finditer(printed)}
    page = PAGE.read_text("utf-8")
    if strays := new.keys() - {table[1] for table in TABLE.finditer(page)}:
        sys.exit(f"{PAGE.name} has no table with the heading {min(strays)}")
    PAGE.write_text(TABLE.sub(lambda table: new.get(table[1], table[0]), page), "utf-8")


if __name__ == "__main__":
    main()
