from bayespref.claims.phrases import SegmentNames as SegmentNames  # MOVED
from bayespref.claims.phrases import Words as Words  # MOVED
