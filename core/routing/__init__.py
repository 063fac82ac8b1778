"""What the models with tours are made of: instances and tours."""
