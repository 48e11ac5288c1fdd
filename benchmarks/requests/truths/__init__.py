"""The law of Y at the observed points, found without convstudy."""
