from bayespref.io.numbers import amounts as amounts  # MOVED
from bayespref.io.numbers import are_codes as are_codes  # MOVED
from bayespref.io.numbers import currency as currency  # MOVED
