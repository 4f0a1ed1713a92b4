"""Primary beams, from the telescopes' own libraries or from an image."""
