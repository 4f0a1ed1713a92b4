"""Who we are, in the form in which callers look for WSClean's version."""

from rascil_hankel.core.version import __version__

#: The release of WSClean whose command line this is.
NUMBER = "3.7"
DATE = "2026-02-16"
BANNER = f"""
WSClean version {NUMBER} (stand-in: rascil-hankel {__version__})
Git commit hash: not available
This software package is rascil-hankel, under the Apache License 2.0. It is not WSClean,
but takes the command line of that program.
"""
