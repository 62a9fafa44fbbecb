from bayespref.models.prediction import SHOWN as SHOWN  # MOVED
from bayespref.models.prediction import scores_by as scores_by  # MOVED
