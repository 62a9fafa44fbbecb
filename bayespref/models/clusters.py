from bayespref.models.sandwich import effective_subjects as effective_subjects  # MOVED
from bayespref.models.sandwich import small_sample as small_sample  # MOVED
