"""Tables of features, the terms that models make of them, and their coding."""
