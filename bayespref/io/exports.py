from bayespref.io.files import as_typed as as_typed  # MOVED
from bayespref.io.files import inert as inert  # MOVED
