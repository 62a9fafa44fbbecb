from bayespref.results.standard_errors import deviations as deviations  # MOVED
from bayespref.results.standard_errors import limited as limited  # MOVED
from bayespref.results.standard_errors import mean_gradient as mean_gradient  # MOVED
from bayespref.results.standard_errors import skew as skew  # MOVED
