from bayespref.data.features.columns import amount_among as amount_among  # MOVED
from bayespref.data.features.columns import level_numbers as level_numbers  # MOVED
from bayespref.data.features.columns import levels_of as levels_of  # MOVED
