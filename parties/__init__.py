"""The Client and Server programs and the wire between them."""
