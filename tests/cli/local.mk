# The file tool is tested from outside, by the Python files here.
