"""Questions about a set of items: their shares, their ranks, and which is better."""

from bayespref.market.ranks import beats, ranks
from bayespref.market.shares import shares

__all__ = ["beats", "ranks", "shares"]
