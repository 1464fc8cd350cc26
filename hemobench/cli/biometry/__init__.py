"""`hemobench biometry`: one module for each command."""
