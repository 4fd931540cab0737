import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from surf_hf.cli.running import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The path and the anchor of each relative link."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def test_the_tables_are_those_of_the_measured_results():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "build_tables.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@each_page
def test_relative_links_lead_to_a_file_and_its_heading(page):
    broken = [link for link in links(page) if not link[0].exists() or (link[1] and link[1] not in anchors(link[0]))]
    assert broken == []


def test_the_readme_links_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}


def test_every_surf_command_that_is_shown_has_real_flags():
    blocks = [block for page in PAGES for block in CODE_BLOCK.findall(page.read_text(encoding="utf-8"))]
    shell = "\n".join(code.replace("\\\n", " ") for language, code in blocks if language in ("sh", "bash", "console"))
    commands = re.findall(r"^(?:scripts/run )?surf ([^>|\n]*)", shell, re.MULTILINE)
    assert len(commands) > 10
    parser = build_parser()
    for command in commands:
        assert parser.parse_args(shlex.split(command, comments=True)).run


@each_page
def test_old_formats_are_named_only_under_compatibility(page):
    text = page.read_text(encoding="utf-8").partition("\n## Compatibility")[0]
    assert re.findall(r"\bformats? \d", text, re.IGNORECASE) == []
