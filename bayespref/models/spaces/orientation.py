from bayespref.models.geometry import Anchor as Anchor  # MOVED
from bayespref.models.geometry import procrustes as procrustes  # MOVED
