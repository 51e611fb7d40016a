"""What every search over a model's numbers needs: bounded parameters, and estimates."""
