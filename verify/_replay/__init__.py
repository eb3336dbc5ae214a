"""Replays the witness of each refutation against the problem as given. It sees no design and no enclosure of ours."""
