"""What the formats of location programs share. It offers no format of its own."""
