"""Logs that are not plain text: packed files, workbooks, and files of arrays."""
