"""The run behind `clean`: its data, masks, restoring and files, around `cleaners.minor`."""
