"""The running controller. It needs a certificate, and nothing that made one."""
