"""The hand-coded and third-party samplers that ours is compared with."""
