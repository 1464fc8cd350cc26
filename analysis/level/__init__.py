"""The mean, lowest and highest value of any channel."""
