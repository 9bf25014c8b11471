"""The nouns, the plugin contracts and the services that every command shares."""
