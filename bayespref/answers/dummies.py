from bayespref.answers.studied import OTHERWISE as OTHERWISE  # MOVED
from bayespref.answers.studied import combined_of as combined_of  # MOVED
