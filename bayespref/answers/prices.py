from bayespref.answers.market import has_coded_levels as has_coded_levels  # MOVED
from bayespref.answers.market import price_amounts as price_amounts  # MOVED
from bayespref.answers.willingness_to_pay import dislike_of_price as dislike_of_price  # MOVED
