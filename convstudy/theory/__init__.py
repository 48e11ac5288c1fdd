"""What the theorems promise: r1, r2, r3, rates and exact errors."""
