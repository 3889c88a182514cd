"""The model in the forms that other tools read."""

from aoi_baselines.exports.models import ModelArrays, to_arrays, to_prism, to_toy_text

__all__ = ["ModelArrays", "to_arrays", "to_prism", "to_toy_text"]
