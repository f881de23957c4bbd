"""The site file, its schema and template, and the state folder."""
