from bayespref.engines.base import DIVERGENT as _DIVERGENT  # noqa: F401  # MOVED
from bayespref.inference.sampler import USUAL_DEPTH as USUAL_DEPTH  # MOVED
from bayespref.inference.sampler import Plan as Plan  # MOVED
from bayespref.inference.sampler import Sampler as Sampler  # MOVED
