"""Results as people read them: tables in the terminal, and HTML pages that work offline."""
