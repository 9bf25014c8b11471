"""Built-in petrophysical relations."""
