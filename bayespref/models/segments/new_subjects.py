from bayespref.models.mixture import log_joint_as_new as log_joint  # noqa: F401  # MOVED
from bayespref.models.mixture import predict_as_new as predict  # noqa: F401  # MOVED
