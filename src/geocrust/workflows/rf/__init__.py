"""Receiver functions: from records, and what is made of them."""
