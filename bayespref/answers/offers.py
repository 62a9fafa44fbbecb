from bayespref.answers.market import Offer as Offer  # MOVED
