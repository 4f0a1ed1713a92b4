"""Deconvolution: our major cycle around Radler's minor one."""
