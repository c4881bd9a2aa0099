"""What each kind of node makes of its averaged samples. A node loads only its own."""
