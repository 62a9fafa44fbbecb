from bayespref.engines.stanli import evaluate as evaluate  # MOVED
from bayespref.engines.stanli import maximized as maximized  # MOVED
