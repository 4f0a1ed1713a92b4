"""The compiled stages that carry visibilities to an image and back."""
