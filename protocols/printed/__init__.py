"""The protocols as the paper prints them, untuned: what speed-ups are measured against."""
