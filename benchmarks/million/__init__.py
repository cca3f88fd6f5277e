"""`pretrained` on BFV for a million items, through the real commands.

The benchmark runs the real `import`, `serve` and `query` on factors of uneven length, and the last
release's own code at its limit. A query's figures are medians over three Clients who have been
before, and a Client's cover the whole command. Server RAM is the sum of its processes' peaks, from
its start. Of the Server's CPU, about a quarter each is SEAL's key switches and sanitising. The
bytes are half query, a third reply and the rest keys.
"""
