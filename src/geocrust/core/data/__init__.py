"""The data that methods take and give."""
