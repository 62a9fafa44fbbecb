from bayespref.results.standard_errors import error_axes as error_axes  # MOVED
from bayespref.results.standard_errors import is_routine as is_routine  # MOVED
from bayespref.results.standard_errors import widened_for_weights as widened_for_weights  # MOVED
