"""A whole report: its blocks, and a renderer for each format."""
