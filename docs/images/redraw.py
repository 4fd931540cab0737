"""Redraws the manual's pictures by running the manual's own code, so that each is what the lines above it give."""

import re
import tempfile
from contextlib import chdir
from pathlib import Path
from shutil import copy, copytree
from typing import Any

import matplotlib
from matplotlib import pyplot

IMAGES = Path(__file__).resolve().parent
DOCS, ROOT = IMAGES.parent, IMAGES.parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
DOTS_PER_INCH = 110


def run_page(page: Path, folder: Path) -> dict[str, Any]:
    """Runs a page's Python, block after block, in a folder that gets a copy of examples/. Returns its variables."""
    text, variables = page.read_text(encoding="utf-8"), {}
    copytree(ROOT / "examples", folder / "examples")
    matplotlib.use("agg")
    with chdir(folder):
        for block in PYTHON_BLOCK.finditer(text):
            lines_above = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's line
            exec(compile(lines_above + block[1], page, "exec"), variables)
    pyplot.close("all")
    return variables


def main() -> None:
    matplotlib.rcParams["savefig.dpi"] = DOTS_PER_INCH
    for page in sorted(DOCS.rglob("*.md")):
        if ".savefig(" in page.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as folder:
                run_page(page, Path(folder))
                for picture in Path(folder).glob("*.png"):
                    copy(picture, IMAGES)


if __name__ == "__main__":
    main()
