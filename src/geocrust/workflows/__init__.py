"""The verbs. Each public function here is also a command."""
