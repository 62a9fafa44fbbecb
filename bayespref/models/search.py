from bayespref.models.structure import Search as Search  # MOVED
from bayespref.models.structure import flattened as flattened  # MOVED
