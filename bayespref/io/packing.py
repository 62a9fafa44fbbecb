from bayespref.io.files import TABLE_SUFFIXES as TABLE_SUFFIXES  # MOVED
from bayespref.io.files import FilePath as FilePath  # MOVED
from bayespref.io.files import read_bytes as read_bytes  # MOVED
