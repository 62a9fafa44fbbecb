from bayespref.core.parameters import Reparameterisation as Reparameterisation  # MOVED
from bayespref.core.parameters import exponentiated as exponentiated  # MOVED
