from bayespref.answers.market import Market as Market  # MOVED
from bayespref.answers.market import chose_only_none as chose_only_none  # MOVED
from bayespref.answers.market import products as products  # MOVED
