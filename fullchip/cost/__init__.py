"""What a mask costs to write."""
