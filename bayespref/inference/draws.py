from bayespref.inference.modes import Draws as Draws  # MOVED
