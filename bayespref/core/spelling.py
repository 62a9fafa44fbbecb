from bayespref.errors import Spelling as Spelling  # MOVED
from bayespref.errors import file_option as file_option  # MOVED
from bayespref.errors import method as method  # MOVED
from bayespref.errors import named_prior as named_prior  # MOVED
from bayespref.errors import option as option  # MOVED
from bayespref.errors import reader_name as reader_name  # MOVED
from bayespref.errors import spelled as spelled  # MOVED
