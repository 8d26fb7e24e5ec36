# The file tool.
