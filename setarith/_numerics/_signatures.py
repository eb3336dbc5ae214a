"""How a certificate and a report of any release are told from other files of the same name.

The command asks before it has loaded NumPy, so these cannot lie beside the code that writes them.
"""


def is_certificate(content: bytes) -> bool:
    """Also one that has been laid out anew, or does not pass the check."""
    keys = b'"format"', b'"claims"', b'"design"', b'"center"'
    return content.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{") and all(key in content for key in keys)


def is_report(content: bytes) -> bool:
    return content.startswith(b"<!DOCTYPE html>") and b"<body><main><header><p>Report of setarith " in content
