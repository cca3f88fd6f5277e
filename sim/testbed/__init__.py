"""The two real parties, each watched in a process of its own, and a tap on the wire between."""
