from bayespref.results.writing import Folder as Folder  # MOVED
from bayespref.results.writing import open_folder as opened  # noqa: F401  # MOVED
