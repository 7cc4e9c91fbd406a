"""A fit's results in the files of other tools: a module for each tool."""
