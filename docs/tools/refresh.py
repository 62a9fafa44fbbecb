"""Run the manual's examples, and write their outputs and pictures into its pages.

    python docs/tools/refresh.py [PAGE ...]

A page's `python` and `sh` blocks run in order, in one empty folder. What a Python block prints goes
into a `text` block after it. A shell block's output is shown only if such a block is already there.
Links into pictures/ take the figures of the block before them, in order. One whose name ends in
"-report.png" takes a view of the newest HTML file, which needs Chromium.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

from bayespref import FitWarning

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)
_PICTURE = re.compile(r"[(\"]((?:docs/)?pictures/[\w-]+\.png)[)\"]")
_WIDTH = 100
_DPI = 90
_N_COLOURS = 256


def run_python(code, names):
    printed = io.StringIO()

    def show(message, category, *_, **__):
        print(textwrap.fill(f"{category.__name__}: {message}", _WIDTH), file=printed)

    with (
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(),
        pd.option_context("display.width", _WIDTH, "display.max_columns", 20),
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show
        exec(code, names)
    return printed.getvalue()


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{code}\n{done.stderr}")
    return done.stdout


def view_of(page):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which(os.environ.get("CHROMIUM", "chromium"))
        )
        tab = browser.new_page(viewport={"width": 820, "height": 900})
        tab.goto(page.resolve().as_uri())
        return tab.screenshot()


def image_of(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=_DPI, bbox_inches="tight")
    return buffer.getvalue()


def write_picture(path, image):
    """With few colours, which makes it a third of the size."""
    colours = Image.open(io.BytesIO(image)).convert("RGB")
    colours.quantize(_N_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def refreshed(page, with_pictures=False):
    """The page's text with today's outputs."""
    text = page.read_text(encoding="utf-8")
    names = {}

    def run(example):
        language, code, old = example.groups()
        output = run_python(code, names) if language == "python" else run_shell(code)
        following = EXAMPLE.search(text, example.end())
        links = _PICTURE.findall(text[example.end() : following.start() if following else None])
        figures = [plt.figure(number) for number in plt.get_fignums()]
        drawn = [link for link in links if not link.endswith("-report.png")]
        if len(drawn) != len(figures):
            raise ValueError(
                f"{page.name} shows {drawn} for the {len(figures)} figures of:\n{code}"
            )
        for link in links if with_pictures else ():
            if link in drawn:
                image = image_of(figures[drawn.index(link)])
            else:
                image = view_of(max(Path().rglob("*.html"), key=lambda one: one.stat().st_mtime))
            write_picture(page.parent / link, image)
        plt.close("all")
        lines = "".join(f"{line.rstrip()}\n" for line in output.rstrip().splitlines())
        is_shown = lines and (old or language == "python")
        return f"```{language}\n{code}```\n" + f"\n```text\n{lines}```\n" * bool(is_shown)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(run, text)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        page.write_text(refreshed(page, with_pictures=True), encoding="utf-8")
