"""Colours and marks that pictures share. It knows no fits, so that models can use it too."""
