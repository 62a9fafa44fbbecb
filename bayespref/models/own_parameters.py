from bayespref.models.structure import SubjectParameters as OwnParameters  # noqa: F401  # MOVED
from bayespref.models.structure import unweighted_mean as unweighted_mean  # MOVED
