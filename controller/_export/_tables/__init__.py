"""The constant tables of an exported controller, one module for each part of the C code that reads them."""
