from bayespref.inference.running import is_watched as is_watched  # MOVED
from bayespref.inference.running import progress_bar as progress_bar  # MOVED
from bayespref.inference.running import workers as workers  # MOVED
