"""The files and the words of ``spacwatch masw``."""
