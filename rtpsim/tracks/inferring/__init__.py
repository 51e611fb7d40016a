"""Models, parameters and tumbles from tracks."""
