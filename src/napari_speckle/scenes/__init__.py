"""What varies over the frame, apart from the speckle."""
