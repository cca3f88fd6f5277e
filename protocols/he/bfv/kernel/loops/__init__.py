"""The compiled inner loops. They release the GIL, and check no index: their callers must."""
