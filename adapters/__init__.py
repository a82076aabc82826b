"""The only code that knows of TSB-AD's modules and PyOD's registry."""
