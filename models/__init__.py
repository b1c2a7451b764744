"""The bundled problems: one folder per paper, and examples."""
