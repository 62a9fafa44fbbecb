from bayespref.checks.statistics import topic_of as topic_of  # MOVED
from bayespref.checks.statistics import worst_by_topic as worst_by_topic  # MOVED
