"""The methods of Lucas, Skipper & Scaife (2019), as the paper runs them."""
