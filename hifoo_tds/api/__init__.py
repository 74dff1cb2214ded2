"""The entry functions: they convert what users bring, then call the inner layers."""
