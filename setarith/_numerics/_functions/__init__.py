"""The elementary functions at points, with bounds on their errors."""
