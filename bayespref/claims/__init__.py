"""What a fit shows, in sentences. Each kind of claim is tested and worded in one function."""

from bayespref.claims.table import findings

__all__ = ["findings"]
