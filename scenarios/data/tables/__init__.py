"""Tables as people save them.

delimited, typed (open a file) -> layout (find the header) -> Table -> columns (numbers, categories) -> Rows
"""
