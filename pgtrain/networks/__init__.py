"""What policies and the critic are built from: layers, features, and wrappers around any module."""
