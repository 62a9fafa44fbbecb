from bayespref.answers.studied import Ranges as Ranges  # MOVED
from bayespref.answers.studied import is_flag as is_flag  # MOVED
from bayespref.answers.studied import studied as studied  # MOVED
