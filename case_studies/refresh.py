"""Run notebooks and store their outputs: python case_studies/refresh.py [NOTEBOOK ...]"""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                # A warning starts with a temporary file's path, and ends with the line that ran.
                output.text = re.sub(
                    r"(?m)^\S.*:\d+: (\w+Warning: .*\n)(  .*\n)?", r"\1", output.text
                )
    return notebook


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        nbformat.write(executed(path), path)
