"""Letting groups of subjects differ in a fit that did not know of them."""
