"""Keys as they are typed or written in files, and Hydra's composition."""
