"""The Client's own file: other sites' exports, and matching titles."""
