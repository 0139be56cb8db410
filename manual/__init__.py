"""What `make docs` adds to MkDocs: the examples' output, and the pages that are not in docs/."""
