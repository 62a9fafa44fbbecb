from bayespref.plots.drawing import prepared as prepared  # MOVED
from bayespref.plots.drawing import with_uncertainty as with_uncertainty  # MOVED
