"""What the entry functions do with discrete-time models. The layers below see only images."""
