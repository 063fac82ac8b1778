"""What the models with tours are made of: instances, tours, and forecasts of demand."""
