"""The visibilities of points and Gaussians, by gridding or by the direct sum."""
