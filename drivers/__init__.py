"""Field devices as streams of readings with a quality. Every module is private."""
