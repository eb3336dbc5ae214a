"""What passes between the controller and the plant: readings, their memory, their prediction, and the input."""
