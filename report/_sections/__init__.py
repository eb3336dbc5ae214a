"""The parts of the page. Each is a function of the result that yields its pieces of HTML, or none."""
