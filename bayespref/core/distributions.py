from bayespref.core.priors import Distribution as Distribution  # MOVED
from bayespref.core.priors import lognormal as lognormal  # MOVED
from bayespref.core.priors import normal as normal  # MOVED
from bayespref.core.priors import spread_prior as spread_prior  # MOVED
