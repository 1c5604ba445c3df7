"""Formats beside NumPy's, WAV and plain text. Most are read by a library of the extra `formats`."""
