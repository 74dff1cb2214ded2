"""The calls that build, connect and judge models."""
