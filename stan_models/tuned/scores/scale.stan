% include "scores/feature_scale.stan" if item_features else "scores/free_scale.stan"
