"""What a user holds: studies, plans, results and simulations."""
