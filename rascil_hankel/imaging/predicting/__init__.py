"""From a model, an image or a source list, into a Measurement Set."""
