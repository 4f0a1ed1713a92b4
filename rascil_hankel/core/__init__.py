"""What both paths and every way in share: settings, geometry, checks and the machine."""
