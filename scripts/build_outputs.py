"""Rewrite the printed output and the pictures of README.md and docs/, by running the code on their pages.

A block fenced as `output` gets what the block above it prints. A page with such a block, or one that saves a picture,
has all of its Python run in order. Of a shell block, only the `surf` commands run, and only if an output follows.
"""

import argparse
import io
import os
import re
import shlex
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from shutil import copy, copytree
from typing import Any
from unittest.mock import patch

import matplotlib
import pandas as pd
from matplotlib import pyplot

from surf_hf import cli

ROOT = Path(__file__).resolve().parents[1]
INSIDE = r"(?:(?!```).*\n)*"
BLOCK = re.compile(
    rf"^```(?P<language>python|sh)\n(?P<code>{INSIDE})```\n(?:\n```output\n(?P<output>{INSIDE})```\n)?", re.MULTILINE
)
SURF_COMMAND = re.compile(r"^(?:scripts/run )?surf (.*)", re.MULTILINE)
WIDTH = 120  # of the terminal, as of the pages' own lines
DOTS_PER_INCH = 110


def runnable_pages() -> list[Path]:
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in pages if re.search(r"```output|\.savefig\(", page.read_text(encoding="utf-8"))]


def run_page(page: Path, folder: Path) -> tuple[str, dict[str, Any]]:
    """Runs it in a folder that gets a copy of examples/. Returns its text with fresh output, and its variables."""
    text, variables = page.read_text(encoding="utf-8"), {}

    def refreshed(block: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "python":
                lines_above = "\n" * text.count("\n", 0, block.start("code"))  # a traceback then gives the page's line
                exec(compile(lines_above + block["code"], page, "exec"), variables)
            elif block["output"] is not None:
                run_surf_commands(block["code"])
        if block["output"] is None:
            return block[0]
        lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
        if not lines:
            raise ValueError(f"{page.name} shows the output of a block that prints nothing:\n{block['code']}")
        return text[block.start() : block.start("output")] + "\n".join([*lines, "```\n"])

    copytree(ROOT / "examples", folder / "examples")
    matplotlib.use("agg")
    wide = pd.option_context("display.width", WIDTH, "display.max_columns", None)
    with chdir(folder), wide, patch.dict(os.environ, COLUMNS=str(WIDTH)):
        fresh = BLOCK.sub(refreshed, text)
    pyplot.close("all")
    return fresh, variables


def run_surf_commands(code: str) -> None:
    for command in SURF_COMMAND.findall(code.replace("\\\n", " ")):
        if status := cli.main(shlex.split(command, comments=True)):
            raise RuntimeError(f"`surf {command}` ended with exit code {status}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, every page with output or a picture")
    matplotlib.rcParams["savefig.dpi"] = DOTS_PER_INCH
    for page in parser.parse_args().pages or runnable_pages():
        print(page)
        with tempfile.TemporaryDirectory() as folder:
            text, _ = run_page(page, Path(folder))
            page.write_text(text, encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                if f"images/{picture.name}" in text:
                    copy(picture, ROOT / "docs" / "images")


if __name__ == "__main__":
    main()
