"""What is kept on disk: run folders, whole files, and the class names inside them."""
