"""Rewrite the tables of README.md and docs/ from results/. Each is between <!-- table: NAME --> and <!-- end -->."""

import argparse
import re
import sys

from tables import ROOT, TABLES

BLOCK = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is out of date")
    check = parser.parse_args().check
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = page.read_text(encoding="utf-8")
        built = BLOCK.sub(lambda block: f"{block[1]}{TABLES[block[2]]()}\n{block[3]}", text)
        if built != text and check:
            sys.exit(f"{page.name} is out of date. Run scripts/build_tables.py.")
        if built != text:
            page.write_text(built, encoding="utf-8")


if __name__ == "__main__":
    main()
