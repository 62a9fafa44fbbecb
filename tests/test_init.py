"""Importing the package: what it loads at once, and what on demand."""

import subprocess
import sys

import bayespref as bp


def test_import_leaves_the_heavy_libraries_alone():
    heavy = "{'arviz', 'matplotlib', 'xarray', 'stanli', 'cmdstanpy'}"
    script = f"import sys, bayespref; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_public_name_loads():
    assert all(callable(getattr(bp, name)) for name in {*bp.__all__} - {"datasets", "__version__"})
    assert bp.datasets.analgesics and set(bp.__all__) <= set(dir(bp)) and not hasattr(bp, "nothing")
