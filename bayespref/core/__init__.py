"""What every layer uses: arrays, limits, priors, uncertainty, and the joining of Stan programs."""
