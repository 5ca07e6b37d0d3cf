"""Numbers, words and mappings as people type them, in files and in options alike."""
