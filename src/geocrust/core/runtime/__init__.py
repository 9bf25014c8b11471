"""The services that every command shares."""
