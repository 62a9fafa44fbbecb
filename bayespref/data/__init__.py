"""Tables in; validated, labelled judgments out."""

from bayespref.data.files import read_table
from bayespref.data.judgments import Judgments
from bayespref.data.pairs import Pairs

__all__ = ["Judgments", "Pairs", "read_table"]
