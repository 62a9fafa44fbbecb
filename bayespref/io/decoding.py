from bayespref.io.files import encoding_of as encoding_of  # MOVED
from bayespref.io.files import is_unicode as is_unicode  # MOVED
