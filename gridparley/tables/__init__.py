"""Users' files as rows: text, workbooks, numbers, OMIE and MATPOWER. Knows no market."""
