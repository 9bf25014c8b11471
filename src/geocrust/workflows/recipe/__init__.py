"""Building a model from a recipe."""

from geocrust.workflows.recipe.builder import build

__all__ = ["build"]
