"""Latent segments: what every score model that has them shares."""
