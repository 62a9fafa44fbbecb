"""The command line."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import bayespref as bp


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="bayespref", description=bp.__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="fit the analgesics and draw their map")
    demo.add_argument("--out", type=Path, default=Path("analgesics_map.png"))
    options = parser.parse_args(arguments)
    data = bp.datasets.analgesics()
    post = bp.sample(bp.IdealPoint(item_features=data.item_table.feature_names()), data, seed=1)
    print(post.summary())
    bp.plot_map(post).figure.savefig(options.out, dpi=150)  # type: ignore[union-attr]
    return 0
