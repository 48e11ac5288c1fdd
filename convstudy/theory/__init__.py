"""What is known without simulating: error bounds and their rates, exact errors, and rough models of the error."""
