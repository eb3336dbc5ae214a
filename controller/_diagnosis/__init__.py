"""Why a log gave no certificate, or a weak one. All of it is measured in floats, and proves nothing."""
